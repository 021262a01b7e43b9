target_sources(fuseecore PRIVATE attempt.cc collection.cc combiner.cc commit.cc entry.cc footprint.cc key_counter.cc
                                 locking.cc runner.cc workspace.cc)
