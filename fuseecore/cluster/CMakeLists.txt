target_sources(fuseecore PRIVATE size_text.cc)
