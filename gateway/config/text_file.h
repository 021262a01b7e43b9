#pragma once

#include <string>
#include <string_view>

// Files that people edit. Failures throw std::runtime_error with the file's name.
namespace fusee {

// It must be UTF-8.
[[nodiscard]] std::string read_text_file(const std::string& path);
// Atomic. An existing file keeps its mode, and a symbolic link its target.
void replace_text_file(const std::string& path, std::string_view text);

// Takes a line with its LF, CRLF or CR.
std::string_view take_line(std::string_view& text);
// Without its end, indent and byte-order mark. Empty for a comment.
[[nodiscard]] std::string_view line_content(std::string_view line);

}  // namespace fusee
