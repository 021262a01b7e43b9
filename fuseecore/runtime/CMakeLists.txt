target_sources(fuseecore PRIVATE child_process.cc event_loop.cc fiber.cc files.cc log.cc
                                 scheduler.cc signals.cc simulation.cc socket.cc watcher.cc)
