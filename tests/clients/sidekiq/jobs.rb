require "sidekiq"

# Scheduled jobs are otherwise looked for every few seconds, after a wait of 10 to 15.
Sidekiq.options[:poll_interval_average] = 0.2

class RecordJob
  include Sidekiq::Worker

  def perform(name)
    Sidekiq.redis { |redis| redis.rpush("done", name) }
  end
end

class DoomedJob
  include Sidekiq::Worker
  sidekiq_options retry: 0

  def perform
    raise "never"
  end
end
