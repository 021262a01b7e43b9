#include "gateway/scripting/library_store.h"

#include <algorithm>

#include "fuseecore/errors.h"
#include "gateway/text/ascii.h"
#include "gateway/types/member_map.h"

namespace fusee {
namespace {

constexpr Key kLibrariesKey{kInternalDb, "libraries"};

std::string function_key_name(std::string_view function) {
  return "function:" + lower_case(function);
}

// Records are sequences of u32 numbers, and of strings that follow their lengths.
struct LibraryRecordWriter {
  LibraryRecordWriter& number(size_t value) {
    const auto narrow = static_cast<uint32_t>(value);
    bytes.append(reinterpret_cast<const char*>(&narrow), sizeof narrow);
    return *this;
  }
  LibraryRecordWriter& text(std::string_view value) {
    number(value.size()).bytes += value;
    return *this;
  }

  std::string bytes;
};

struct LibraryRecordReader {
  std::string_view take(size_t size) {
    if (size > rest.size()) throw Corruption("a function library's record is cut short");
    rest.remove_prefix(size);
    return {rest.data() - size, size};
  }
  uint32_t number() { return load_unaligned<uint32_t>(take(sizeof(uint32_t)).data()); }
  std::string text() { return std::string(take(number())); }

  std::string_view rest;
};

std::string encode_library(const FunctionLibrary& library) {
  LibraryRecordWriter record;
  record.text(library.version).text(library.source);
  for (const FunctionInfo& function : library.functions) {
    record.text(function.name).number(function.flags).number(function.description ? 1 : 0);
    if (function.description) record.text(*function.description);
  }
  return std::move(record.bytes);
}

FunctionLibrary decode_library(Element& element) {
  FunctionLibrary library{.name = std::string(element.name())};
  LibraryRecordReader record{element.value()};
  library.version = record.text();
  library.source = record.text();
  while (!record.rest.empty()) {
    FunctionInfo& function = library.functions.emplace_back();
    function.name = record.text();
    function.flags = record.number();
    if (record.number() != 0) function.description = record.text();
  }
  return library;
}

MemberMap stored_libraries(Transaction& db) {
  const std::optional<Value> value = db.find(kLibrariesKey);
  return MemberMap(value ? value->collection : nullptr);
}

void erase_functions_of(Transaction& db, const FunctionLibrary& library) {
  for (const FunctionInfo& function : library.functions) {
    db.erase({kInternalDb, function_key_name(function.name)});
  }
}

}  // namespace

std::optional<FunctionEntry> find_function(Transaction& db, std::string_view name) {
  const std::optional<Value> value = db.find({kInternalDb, function_key_name(name)});
  if (!value) return std::nullopt;
  LibraryRecordReader record{db.bytes(*value)};
  return FunctionEntry{record.text(), record.text(), record.text(), record.number()};
}

std::optional<FunctionLibrary> find_library(Transaction& db, std::string_view name) {
  std::optional<FunctionLibrary> library;
  stored_libraries(db).find(name, [&](Element& element) { library = decode_library(element); });
  return library;
}

std::vector<FunctionLibrary> all_libraries(Transaction& db) {
  std::vector<FunctionLibrary> libraries;
  stored_libraries(db).for_each([&](Element& element) {
    libraries.push_back(decode_library(element));
    return true;
  });
  std::ranges::sort(libraries, {}, &FunctionLibrary::name);
  return libraries;
}

void store_library(Transaction& db, const FunctionLibrary& library) {
  if (!db.find(kLibrariesKey)) db.put(kLibrariesKey, db.create(ValueType::hash), kNoDeadline);
  stored_libraries(db).put(library.name, encode_library(library), {});
  for (const FunctionInfo& function : library.functions) {
    LibraryRecordWriter record;
    record.text(function.name).text(library.name).text(library.version).number(function.flags);
    db.put({kInternalDb, function_key_name(function.name)}, record.bytes);
  }
}

bool erase_library(Transaction& db, std::string_view name) {
  const std::optional<FunctionLibrary> library = find_library(db, name);
  if (!library) return false;
  erase_functions_of(db, *library);
  MemberMap libraries = stored_libraries(db);
  libraries.size() == 1 ? db.erase(kLibrariesKey) : libraries.erase(name);
  return true;
}

void erase_libraries(Transaction& db) {
  for (const FunctionLibrary& library : all_libraries(db)) erase_functions_of(db, library);
  db.erase(kLibrariesKey);
}

}  // namespace fusee
