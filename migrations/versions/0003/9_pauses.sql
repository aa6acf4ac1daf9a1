-- Each time that a strategy was paused or resumed.
CREATE TABLE pauses (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id.
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy.
    paused boolean NOT NULL, -- False if it was resumed.
    reason text, -- Why, if that was given.
    changed_by text NOT NULL, -- Who, as user@host:pid.
    changed_at timestamptz NOT NULL DEFAULT now() -- When.
);
CALL make_permanent('pauses');

-- Each time that a strategy was paused or resumed.
CREATE VIEW pause_history AS
SELECT
    s.name AS strategy, -- The strategy.
    p.paused, -- False if it was resumed.
    p.reason, -- Why, if that was given.
    p.changed_by, -- Who, as user@host:pid.
    p.changed_at -- When.
FROM pauses p
JOIN strategies s ON s.id = p.strategy_id;
