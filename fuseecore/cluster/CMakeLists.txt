target_sources(fuseecore PRIVATE control.cc handshake.cc master_addresses.cc membership.cc
                                 messages.cc node_links.cc peer_server.cc
                                 secret.cc session.cc size_text.cc view.cc)
