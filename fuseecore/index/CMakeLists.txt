target_sources(fuseecore PRIVATE directory.cc index_cache.cc installer.cc journal.cc key_id.cc lookup.cc
                                 scanner.cc snapshot.cc split.cc)
