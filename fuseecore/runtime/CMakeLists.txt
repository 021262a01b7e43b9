target_sources(fuseecore PRIVATE event_loop.cc fiber.cc scheduler.cc)
