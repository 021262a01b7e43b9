#include "fuseecore/cluster/handshake.h"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include <array>

#include "fuseecore/cluster/secret.h"
#include "fuseecore/cluster/wire.h"
#include "fuseecore/errors.h"

namespace fusee {
namespace {

constexpr std::array<char, 4> kMagic{'F', 'U', 'S', 'E'};

// The same in every protocol version, so that a mismatch can be named.
struct Greeting {
  std::array<char, 4> magic = kMagic;
  uint16_t version = kProtocolVersion;
  Service service{};
  std::array<char, 32> nonce{};
};
static_assert(sizeof(Greeting) == 40);

using Proof = std::array<uint8_t, 32>;

Greeting fresh_greeting(Service service) {
  Greeting greeting{.service = service};
  fill_random(greeting.nonce);
  return greeting;
}

Proof make_proof(std::string_view secret, std::string transcript, const Greeting& client,
                 const Greeting& server) {
  transcript.append(record_bytes(client)).append(record_bytes(server));
  Proof proof{};
  if (HMAC(EVP_sha256(), secret.data(), static_cast<int>(secret.size()),
           reinterpret_cast<const uint8_t*>(transcript.data()), transcript.size(), proof.data(),
           nullptr) == nullptr) {
    throw std::runtime_error("OpenSSL cannot compute HMAC-SHA256");
  }
  return proof;
}

bool same(const Proof& first, const Proof& second) {
  return CRYPTO_memcmp(first.data(), second.data(), first.size()) == 0;
}

void check_greeting(const Greeting& greeting, Service service, const std::string& peer) {
  if (greeting.magic != kMagic) throw Refused(peer + " does not speak Fusee's cluster protocol");
  if (greeting.version != kProtocolVersion) {
    throw Refused(fmt::format(
        "{} speaks cluster protocol {} and this program speaks {}; run one release everywhere",
        peer, greeting.version, kProtocolVersion));
  }
  if (greeting.service != service) {
    throw Refused(peer + ": a master's address was taken for a memory node's, or the reverse");
  }
}

void require_transfer(bool done, const std::string& peer) {
  if (!done) throw Unavailable(peer + " did not finish the handshake");
}

}  // namespace

void handshake_as_client(Socket& socket, Service service, std::string_view secret,
                         const std::string& server_name) {
  const Greeting client = fresh_greeting(service);
  Greeting server;
  require_transfer(send_record(socket, client) && receive_record(socket, server), server_name);
  check_greeting(server, service, server_name);
  Proof answer{};
  require_transfer(send_record(socket, make_proof(secret, "client", client, server)) &&
                       receive_record(socket, answer),
                   server_name);
  if (!same(answer, make_proof(secret, "server", client, server))) {
    throw Refused(server_name + " has a different cluster secret; check the secret file");
  }
}

void handshake_as_server(Socket& socket, Service service, std::string_view secret) {
  const std::string peer = "the peer";
  const Greeting server = fresh_greeting(service);
  Greeting client;
  require_transfer(receive_record(socket, client) && send_record(socket, server), peer);
  check_greeting(client, service, peer);
  Proof claim{};
  require_transfer(receive_record(socket, claim), peer);
  const bool proven = same(claim, make_proof(secret, "client", client, server));
  require_transfer(
      send_record(socket, proven ? make_proof(secret, "server", client, server) : Proof{}), peer);
  if (!proven) throw Refused("the peer has a different cluster secret");
}

}  // namespace fusee
