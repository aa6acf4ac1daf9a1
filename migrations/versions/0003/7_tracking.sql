ALTER TABLE portfolios
    ADD tracking_error finite CHECK (tracking_error >= 0) -- Estimated, a year; NULL if nothing is tracked.
;

-- The portfolio that a month tracked. Its names need not be among the targets.
CREATE TABLE tracked_weights (
    portfolio_id bigint NOT NULL REFERENCES portfolios, -- The portfolio.
    security_id integer NOT NULL REFERENCES securities, -- The security.
    symbol text NOT NULL, -- Its ticker on the trade date.
    weight numeric(24, 12) NOT NULL, -- Its weight in the tracked portfolio.
    PRIMARY KEY (portfolio_id, security_id)
);
CALL make_permanent('tracked_weights');

-- They go in by one statement, before the weights that seal the portfolio.
CREATE FUNCTION check_tracked_weights() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    batch record;
BEGIN
    FOR batch IN SELECT portfolio_id AS id, count(*), sum(weight) FROM inserted GROUP BY 1 LOOP
        IF EXISTS (SELECT FROM weights WHERE portfolio_id = batch.id)
            OR batch.count <> (SELECT count(*) FROM tracked_weights WHERE portfolio_id = batch.id) THEN
            RAISE check_violation USING MESSAGE = 'a published portfolio takes no more tracked weights';
        ELSIF batch.sum <> 1 THEN
            RAISE check_violation USING MESSAGE = format('tracked weights must sum to 1, not %s', batch.sum);
        END IF;
    END LOOP;
    RETURN NULL;
END $$;
CREATE TRIGGER sealed AFTER INSERT ON tracked_weights REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION check_tracked_weights();

-- Every target weight in force. A name that leaves has one last row, with weight 0.
CREATE OR REPLACE VIEW allocation_history AS
SELECT
    p.strategy, p.month, p.trade_date, w.symbol, w.weight, w.drifted_weight,
    w.weight - w.drifted_weight AS trade, w.security_id,
    CASE WHEN (SELECT tracking_error FROM portfolios WHERE id = p.id) IS NOT NULL THEN coalesce((
        SELECT weight FROM tracked_weights WHERE portfolio_id = p.id AND security_id = w.security_id
    ), 0) END AS tracked_weight -- In the tracked portfolio; NULL if there is none. active_weight_history has all its names.
FROM portfolios_in_force p
JOIN weights w ON w.portfolio_id = p.id;

-- One row for each month in force.
CREATE OR REPLACE VIEW rebalance_history AS
SELECT
    f.strategy, f.month, f.trade_date, r.origin, p.turnover,
    p.worst_case_return::float8 AS worst_case_return,
    p.worst_case_volatility::float8 AS worst_case_volatility,
    p.settings ->> 'model' AS model,
    ARRAY(SELECT DISTINCT code FROM notes WHERE portfolio_id = p.id AND kind <> 'binding' ORDER BY 1) AS flags,
    p.revision, p.data_version, p.settings, p.software, p.published_at,
    p.tracking_error::float8 AS tracking_error -- Estimated, a year; NULL if nothing is tracked.
FROM portfolios_in_force f
JOIN portfolios p USING (id)
JOIN runs r ON r.id = p.run_id;

-- Each name that a month holds or tracks, if it tracks a portfolio. These are not targets to trade.
CREATE VIEW active_weight_history AS
SELECT
    f.strategy, -- The strategy.
    f.month, -- The first day of the holding month.
    x.symbol, -- The ticker on the trade date.
    x.weight, -- The target; 0 for a name that is only tracked.
    x.tracked_weight, -- In the tracked portfolio; 0 for a name that is only held.
    x.weight - x.tracked_weight AS active_weight, -- The difference.
    x.security_id -- The security's permanent id.
FROM portfolios_in_force f
JOIN portfolios p ON p.id = f.id AND p.tracking_error IS NOT NULL
CROSS JOIN LATERAL (
    SELECT security_id, symbol, coalesce(w.weight, 0) AS weight, coalesce(t.weight, 0) AS tracked_weight
    FROM (SELECT * FROM weights WHERE portfolio_id = p.id AND weight <> 0) w
    FULL JOIN (SELECT * FROM tracked_weights WHERE portfolio_id = p.id) t USING (security_id, symbol)
) x;
