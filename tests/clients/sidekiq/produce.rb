require "sidekiq/api"
require_relative "jobs"

count = Integer(ARGV.fetch(0))
Sidekiq::Client.push_bulk("class" => RecordJob, "args" => Array.new(count) { |n| ["job#{n}"] })
RecordJob.perform_in(0.2, "scheduled")
DoomedJob.perform_async

# The test ends this process if it takes too long.
sleep 0.05 until Sidekiq::DeadSet.new.size == 1 && Sidekiq::ProcessSet.new.size == 2
puts "dead: #{Sidekiq::DeadSet.new.first.klass}"
