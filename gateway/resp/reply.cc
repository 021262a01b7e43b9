#include "gateway/resp/reply.h"

#include <algorithm>

namespace fusee {

void Reply::verbatim(std::string_view text) {
  if (!resp3()) return bulk(text);
  constexpr std::string_view kFormat = "txt:";
  check_room(text.size());
  header('=', static_cast<int64_t>(kFormat.size() + text.size()));
  literal(kFormat);
  out_.append(text);
  literal("\r\n");
}

void Reply::line(char marker, std::string_view text) {
  char* start = out_.reserve(text.size() + 3);
  *start = marker;
  char* end = std::replace_copy_if(
      text.begin(), text.end(), start + 1,
      [](char letter) { return letter == '\r' || letter == '\n'; }, ' ');
  out_.commit(put_line_end(end) - start);
}

}  // namespace fusee
