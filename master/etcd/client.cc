#include "master/etcd/client.h"

#include <absl/strings/escaping.h>
#include <curl/curl.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "fuseecore/runtime/log.h"
#include "fuseecore/runtime/socket.h"

namespace fusee::etcd {
namespace {

using Json = nlohmann::json;

constexpr size_t kMaxResponseBytes = size_t{64} << 20;
constexpr long kHttpOk = 200;

std::string url_of(std::string_view endpoint) {
  const std::string scheme = endpoint.starts_with("https://") ? "https://" : "http://";
  std::string_view address = endpoint.substr(endpoint.starts_with(scheme) ? scheme.size() : 0);
  if (address.ends_with('/')) address.remove_suffix(1);
  try {
    if (address.find_first_of("/@?# ") == std::string_view::npos) {
      return scheme + Endpoint::parse(address).to_string();
    }
  } catch (const std::invalid_argument&) {
    // Reported below, under the flag's name.
  }
  throw std::invalid_argument("--etcd: '" + printable(endpoint) +
                              "' is not of the form [http://|https://]HOST:PORT");
}

// The API writes 64-bit numbers as strings, and leaves zeros out.
int64_t number_in(const Json& object, const char* field) {
  return std::stoll(object.value(field, "0"));
}

std::string text_of(LeaseId lease) {
  return std::to_string(static_cast<int64_t>(lease));
}

size_t collect(char* bytes, size_t /*one*/, size_t count, void* into) {
  auto& response = *static_cast<std::string*>(into);
  if (response.size() + count > kMaxResponseBytes) return 0;
  response.append(bytes, count);
  return count;
}

}  // namespace

class Client::Http {
 public:
  Http(const Options& options, std::chrono::milliseconds limit) {
    if (!curl_) throw std::runtime_error("cannot start libcurl");
    for (const std::string& endpoint : options.endpoints) urls_.push_back(url_of(endpoint));
    set(CURLOPT_TIMEOUT_MS, static_cast<long>(limit.count()));
    set(CURLOPT_NOSIGNAL, 1L);
    set(CURLOPT_PROXY, "");
    set(CURLOPT_HTTP_VERSION, static_cast<long>(CURL_HTTP_VERSION_1_1));
    set(CURLOPT_WRITEFUNCTION, &collect);
    set(CURLOPT_WRITEDATA, &response_);
    set_tls_file(CURLOPT_CAINFO, "--etcd-cacert", options.ca_file);
    set_tls_file(CURLOPT_SSLCERT, "--etcd-cert", options.certificate_file);
    set_tls_file(CURLOPT_SSLKEY, "--etcd-key", options.key_file);
  }

  Json call(const std::string& path, const Json& request) {
    const std::string body = request.dump();
    std::string failures;
    for (size_t tried = 0; tried < urls_.size(); ++tried) {
      try {
        return post(urls_[current_] + path, body);
      } catch (const Unavailable& error) {
        failures += (tried == 0 ? "" : "; ") + urls_[current_] + ": " + printable(error.what());
      }
      current_ = (current_ + 1) % urls_.size();
    }
    throw Unavailable("etcd is unavailable (" + failures + ")");
  }

 private:
  template <typename Value>
  void set(CURLoption option, Value value) {
    if (const CURLcode code = curl_easy_setopt(curl_.get(), option, value); code != CURLE_OK) {
      throw std::runtime_error(std::string("libcurl: ") + curl_easy_strerror(code));
    }
  }

  void set_tls_file(CURLoption option, const std::string& flag, const std::string& path) {
    if (path.empty()) return;
    for (const std::string& url : urls_) {
      if (!url.starts_with("https:"))
        throw std::invalid_argument(flag + " needs https:// in --etcd");
    }
    if (access(path.c_str(), R_OK) != 0)
      throw std::invalid_argument(flag + ": cannot read " + path);
    set(option, path.c_str());
  }

  Json post(const std::string& url, const std::string& body) {
    response_.clear();
    set(CURLOPT_URL, url.c_str());
    set(CURLOPT_POSTFIELDS, body.c_str());
    if (const CURLcode code = curl_easy_perform(curl_.get()); code != CURLE_OK) {
      throw Unavailable(curl_easy_strerror(code));
    }
    long status = 0;
    curl_easy_getinfo(curl_.get(), CURLINFO_RESPONSE_CODE, &status);
    Json reply = Json::parse(response_, nullptr, /*allow_exceptions=*/false);
    // A streaming call wraps its reply.
    if (reply.contains("result")) reply = Json(reply["result"]);
    if (status != kHttpOk || !reply.contains("header")) {
      throw Unavailable("HTTP " + std::to_string(status) + " " + response_);
    }
    return reply;
  }

  std::unique_ptr<CURL, void (*)(CURL*)> curl_{curl_easy_init(), curl_easy_cleanup};
  std::vector<std::string> urls_;
  size_t current_ = 0;
  std::string response_;
};

Client::Client(const Options& options, std::chrono::milliseconds limit)
    : http_(std::make_unique<Http>(options, limit)) {}

Client::~Client() = default;

std::optional<Entry> Client::get(const std::string& key) {
  const Json reply = http_->call("/v3/kv/range", {{"key", absl::Base64Escape(key)}});
  if (!reply.contains("kvs")) return std::nullopt;
  const Json& found = reply.at("kvs").at(0);
  Entry entry{.revision = number_in(found, "mod_revision")};
  if (!absl::Base64Unescape(found.value("value", ""), &entry.value)) {
    throw Unavailable("etcd sent a value that is not base64");
  }
  return entry;
}

std::optional<int64_t> Client::put_if(const std::vector<Unchanged>& conditions,
                                      const std::string& key, const std::string& value,
                                      LeaseId lease) {
  Json request;
  for (const Unchanged& condition : conditions) {
    request["compare"].push_back({{"key", absl::Base64Escape(condition.key)},
                                  {"target", "MOD"},
                                  {"result", "EQUAL"},
                                  {"mod_revision", std::to_string(condition.revision)}});
  }
  request["success"][0]["request_put"] = {{"key", absl::Base64Escape(key)},
                                          {"value", absl::Base64Escape(value)},
                                          {"lease", text_of(lease)}};
  const Json reply = http_->call("/v3/kv/txn", request);
  if (!reply.value("succeeded", false)) return std::nullopt;
  return number_in(reply.at("header"), "revision");
}

LeaseId Client::grant(std::chrono::seconds time_to_live) {
  const Json reply = http_->call("/v3/lease/grant", {{"TTL", time_to_live.count()}});
  const auto lease = static_cast<LeaseId>(number_in(reply, "ID"));
  if (lease == LeaseId::none || number_in(reply, "TTL") < time_to_live.count()) {
    throw Unavailable("etcd did not grant the lease that was asked for");
  }
  return lease;
}

bool Client::keep_alive(LeaseId lease) {
  return number_in(http_->call("/v3/lease/keepalive", {{"ID", text_of(lease)}}), "TTL") > 0;
}

void Client::revoke(LeaseId lease) {
  http_->call("/v3/lease/revoke", {{"ID", text_of(lease)}});
}

}  // namespace fusee::etcd
