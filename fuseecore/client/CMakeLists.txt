target_sources(fuseecore PRIVATE audit.cc block_keeper.cc client.cc follower.cc housekeeper.cc
                                 sweeper.cc)
