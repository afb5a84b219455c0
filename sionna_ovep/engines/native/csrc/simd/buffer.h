// A zeroed, aligned array of plain data.
#pragma once

namespace ovep {
namespace {

constexpr std::size_t cache_line = 64, huge_page = 2 << 20;

template <class Item>
class Buffer {
 public:
  explicit Buffer(std::size_t size)
      : bytes_(size * sizeof(Item)),
        alignment_(std::align_val_t{bytes_ < huge_page ? cache_line : huge_page}),
        items_(static_cast<Item*>(operator new(bytes_, alignment_))) {
#if defined(MADV_HUGEPAGE)
    // Small pages would slow a sweep through main memory by a third. A refusal is harmless.
    if (bytes_ >= huge_page) madvise(items_, bytes_, MADV_HUGEPAGE);
#endif
    clear();
  }
  Buffer(const Buffer&) = delete;
  Buffer& operator=(const Buffer&) = delete;
  ~Buffer() { operator delete(items_, alignment_); }

  void clear() { std::memset(static_cast<void*>(items_), 0, bytes_); }
  Item* data() const { return items_; }
  Item& operator[](std::size_t index) const { return items_[index]; }

 private:
  std::size_t bytes_;
  std::align_val_t alignment_;
  Item* items_;
};

}  // namespace
}  // namespace ovep
