#include "fuseecore/fabric/shared_memory.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "fuseecore/cluster/size_text.h"

namespace fusee {
namespace {

constexpr int kSeals = F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL;

// One byte with room for one descriptor.
struct Parcel {
  char byte = 0;
  iovec data{&byte, 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr message{.msg_iov = &data,
                 .msg_iovlen = 1,
                 .msg_control = control.data(),
                 .msg_controllen = control.size()};
};

}  // namespace

SharedMemory SharedMemory::create(uint64_t bytes) {
  Descriptor file(memfd_create("fusee-pool", MFD_CLOEXEC | MFD_ALLOW_SEALING));
  if (!file || ftruncate(file.get(), static_cast<off_t>(bytes)) != 0 ||
      fcntl(file.get(), F_ADD_SEALS, kSeals) != 0) {
    throw_system_error("cannot create " + format_size(bytes) + " of shared memory");
  }
  return {std::move(file), bytes};
}

SharedMemory SharedMemory::receive(Socket& socket, uint64_t bytes) {
  Parcel parcel;
  while (recvmsg(socket.descriptor(), &parcel.message, MSG_CMSG_CLOEXEC) < 0) {
    if (errno != EAGAIN || !socket.wait_for_more()) {
      throw std::runtime_error("it did not hand over its memory");
    }
  }
  const cmsghdr* header = CMSG_FIRSTHDR(&parcel.message);
  if (header == nullptr || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_RIGHTS) {
    throw std::runtime_error("it did not hand over its memory; its log says why");
  }
  int number = -1;
  std::memcpy(&number, CMSG_DATA(header), sizeof(number));
  Descriptor file(number);
  struct stat status {};
  const int seals = fcntl(file.get(), F_GET_SEALS);
  if (seals < 0 || (seals & kSeals) != kSeals || fstat(file.get(), &status) != 0 ||
      static_cast<uint64_t>(status.st_size) != bytes) {
    throw std::runtime_error("its memory is not sealed at the size that it announced");
  }
  return {std::move(file), bytes};
}

SharedMemory::SharedMemory(Descriptor file, uint64_t bytes) : file_(std::move(file)) {
  void* base = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, file_.get(), 0);
  if (base == MAP_FAILED) throw_system_error("cannot map " + format_size(bytes) + " of memory");
  // Dumping core would touch every page, and write users' data to disk.
  madvise(base, bytes, MADV_DONTDUMP);
  mapping_ = {static_cast<std::byte*>(base), bytes};
}

SharedMemory::SharedMemory(SharedMemory&& other) noexcept
    : file_(std::move(other.file_)), mapping_(std::exchange(other.mapping_, {})) {}

SharedMemory::~SharedMemory() {
  if (mapping_.base != nullptr) munmap(mapping_.base, mapping_.bytes);
}

void SharedMemory::send(Socket& socket) const {
  Parcel parcel;
  cmsghdr* header = CMSG_FIRSTHDR(&parcel.message);
  header->cmsg_len = CMSG_LEN(sizeof(int));
  header->cmsg_level = SOL_SOCKET;
  header->cmsg_type = SCM_RIGHTS;
  const int number = file_.get();
  std::memcpy(CMSG_DATA(header), &number, sizeof(number));
  // Only the handshake has been sent, so the socket has room.
  if (sendmsg(socket.descriptor(), &parcel.message, MSG_NOSIGNAL) != 1) {
    throw_system_error("cannot hand over the memory");
  }
}

// MADV_REMOVE refuses locked pages.
bool SharedMemory::keep_pages() const {
  return mlock2(mapping_.base, mapping_.bytes, MLOCK_ONFAULT) == 0;
}

void SharedMemory::wipe(std::span<std::byte> bytes) {
  const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  const size_t head = std::min(-reinterpret_cast<uintptr_t>(bytes.data()) % page, bytes.size());
  size_t whole = (bytes.size() - head) / page * page;
  if (whole > 0 && madvise(&bytes[head], whole, MADV_REMOVE) != 0) whole = 0;
  std::ranges::fill(bytes.first(head), std::byte{0});
  std::ranges::fill(bytes.subspan(head + whole), std::byte{0});
}

}  // namespace fusee
