-- Events used to drop out of a channel's queue after a week, and now stay in it. Those that a later
-- publication has overtaken are settled with no attempt: sent now, they would put an old month after
-- a newer one, or remove the file of a newer revision.
INSERT INTO deliveries (event_id, channel, attempts)
SELECT e.id, c.channel, 0
FROM (SELECT channel, min(event_id) AS first_event FROM deliveries GROUP BY channel) c
JOIN events e ON e.id > c.first_event
WHERE EXISTS (
    SELECT FROM events later JOIN deliveries d ON d.event_id = later.id
    WHERE d.channel = c.channel AND d.error IS NULL AND later.kind = 'published'
        AND later.strategy_id = e.strategy_id AND later.id > e.id AND later.month >= e.month
)
ON CONFLICT DO NOTHING;
