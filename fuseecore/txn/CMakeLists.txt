target_sources(fuseecore PRIVATE attempt.cc combiner.cc commit.cc entry.cc key_counter.cc
                                 locking.cc runner.cc workspace.cc)
