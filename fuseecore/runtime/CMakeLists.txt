target_sources(fuseecore PRIVATE event_loop.cc fiber.cc scheduler.cc)
target_sources(fuseecore PRIVATE child_process.cc files.cc log.cc signals.cc socket.cc watcher.cc)
