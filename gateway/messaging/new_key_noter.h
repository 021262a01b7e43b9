#pragma once

#include "gateway/commands/effects.h"

namespace fusee {

// Stands in for a transaction while the "new" keyspace event is on, and notes each key that is
// created. It costs blind writes a read, which is why commands do not do this themselves.
class NewKeyNoter final : public Transaction {
 public:
  NewKeyNoter(Transaction& db, Effects& effects) : db_(db), effects_(effects) {}

  void put(Key key, std::string_view bytes, int64_t deadline_ms, ValueType type) override {
    note_if(!db_.peek(key), key);
    db_.put(key, bytes, deadline_ms, type);
  }
  void put(Key key, Collection& collection, int64_t deadline_ms) override {
    note_if(!db_.peek(key), key);
    db_.put(key, collection, deadline_ms);
  }
  void write_at(Key key, uint64_t offset, std::string_view bytes) override {
    note_if(!db_.peek(key), key);
    db_.write_at(key, offset, bytes);
  }
  // To Redis, the target of these two is new even if it replaces a key.
  bool rename(Key from, Key to) override { return note_if(db_.rename(from, to), to); }
  bool copy(Key from, Key to) override { return note_if(db_.copy(from, to), to); }

  // The rest is only passed on.
  int64_t now_ms() override { return db_.now_ms(); }
  std::optional<Value> find(Key key) override { return db_.find(key); }
  std::optional<Value> peek(Key key) override { return db_.peek(key); }
  Usage usage(Key key) override { return db_.usage(key); }
  void set_usage(Key key, Usage usage) override { db_.set_usage(key, usage); }
  void read(const Value& value, uint64_t offset, std::span<char> into) override {
    db_.read(value, offset, into);
  }
  std::string_view bytes(const Value& value) override { return db_.bytes(value); }
  void amend(Key key, uint64_t offset, std::string_view bytes) override {
    db_.amend(key, offset, bytes);
  }
  Collection& create(ValueType type) override { return db_.create(type); }
  bool erase(Key key) override { return db_.erase(key); }
  bool set_deadline(Key key, int64_t deadline_ms) override {
    return db_.set_deadline(key, deadline_ms);
  }
  void preload(std::span<const Key> keys) override { db_.preload(keys); }
  void check() override { db_.check(); }
  [[nodiscard]] uint64_t held_bytes() const override { return db_.held_bytes(); }
  Watch watch(Key key) override { return db_.watch(key); }
  bool unchanged_since(Key key, const Watch& watch) override {
    return db_.unchanged_since(key, watch);
  }
  uint64_t scan(uint32_t db, uint64_t cursor, uint64_t count, KeyVisitor visit) override {
    return db_.scan(db, cursor, count, visit);
  }
  std::optional<std::string> random_key(uint32_t db) override { return db_.random_key(db); }
  int64_t count_keys(uint32_t db) override { return db_.count_keys(db); }
  void flush(uint32_t db) override { db_.flush(db); }
  void swap(uint32_t first_db, uint32_t second_db) override { db_.swap(first_db, second_db); }

 private:
  bool note_if(bool is_new, Key key) {
    if (is_new && key.db != kInternalDb) effects_.note_change(event_class::kNew, "new", key);
    return is_new;
  }

  Transaction& db_;
  Effects& effects_;
};

}  // namespace fusee
