#include "gateway/resp/reply.h"

#include <algorithm>

#include "gateway/text/numbers.h"

namespace fusee {

void Reply::real(double value) {
  real_text(format_double(value));
}

void Reply::verbatim(std::string_view text, std::string_view format) {
  if (!resp3()) return bulk(text);
  check_room(text.size());
  header('=', static_cast<int64_t>(format.size() + 1 + text.size()));
  literal(format);
  literal(":");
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
