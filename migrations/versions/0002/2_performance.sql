-- A name with no close for a month cannot be sold. This is the step from its last price to its next
-- one within two years, or to what a delisting paid, as a data version knows it; else NULL.
CREATE FUNCTION return_after_halt(held integer, halted date, version integer) RETURNS float8
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    month_end date := halted + interval '1 month';
    before returns;
    after returns;
    delisting delistings;
    old prices;
    new prices;
    growth float8;
BEGIN
    SELECT * INTO delisting FROM delistings WHERE security_id = held
        AND added_in <= version AND (retired_in IS NULL OR retired_in > version);
    SELECT * INTO before FROM returns WHERE security_id = held AND month <= halted
        AND added_in <= version AND (retired_in IS NULL OR retired_in > version)
        ORDER BY month DESC LIMIT 1;
    IF delisting.day < month_end OR (before.month = halted AND before.is_close) THEN
        RETURN NULL;
    END IF;
    SELECT * INTO after FROM returns WHERE security_id = held
        AND month > halted AND month <= halted + interval '2 years'
        AND added_in <= version AND (retired_in IS NULL OR retired_in > version)
        ORDER BY month LIMIT 1;
    SELECT * INTO old FROM prices WHERE security_id = held AND day = before.day
        AND added_in <= version AND (retired_in IS NULL OR retired_in > version);
    SELECT * INTO new FROM prices WHERE security_id = held AND day BETWEEN after.month AND after.day
        AND added_in <= version AND (retired_in IS NULL OR retired_in > version)
        ORDER BY day LIMIT 1;
    growth := CASE WHEN after.total_return IS NOT NULL AND after.status IN ('ok', 'accepted')
                   THEN 1 + after.total_return  -- from a file of returns
                   WHEN before.status IN ('ok', 'accepted')
                   THEN new.adjusted_close / old.adjusted_close END;
    -- A leap may be a reverse split, above all between two imports, and must not flatter.
    IF growth > (CASE WHEN new.vintage <> old.vintage THEN 1.7 ELSE 4 END) THEN
        growth := NULL;
    END IF;
    -- A holder escapes a delisting only by selling at a price before the last.
    IF growth IS NULL OR (delisting.day < after.month + interval '1 month'
                          AND coalesce(new.day, after.day) = after.day) THEN
        growth := coalesce(coalesce(growth, 1) * (1 + delisting.delisting_return), growth);
    END IF;
    RETURN growth - 1;
END $$;

-- What each finished month earned before costs, and what it would have with its suspects accepted.
CREATE VIEW performance_details AS
SELECT
    p.strategy, -- The strategy.
    p.month, -- The first day of the holding month.
    earned.realized_return, -- The weighted sum of the month's total returns.
    CASE WHEN min(earned.realized_return) OVER so_far <= -1 THEN 0
         ELSE exp(sum(ln(greatest(1 + earned.realized_return, 1e-300))) OVER so_far)
    END AS wealth, -- What 1 has become by the month's end; 0 from a bankruptcy on.
    earned.missing_returns, -- Names counted as 0, since their return is missing, suspect or rejected.
    earned.halted_names, -- Names with no close, which are charged their next price or delisting return.
    earned.unreviewed_returns, -- Suspect returns that are left out.
    earned.return_if_accepted, -- The month's return with those.
    CASE WHEN min(earned.return_if_accepted) OVER so_far <= -1 THEN 0
         ELSE exp(sum(ln(greatest(1 + earned.return_if_accepted, 1e-300))) OVER so_far)
    END AS wealth_if_accepted -- The wealth with every such return so far.
FROM portfolios_in_force p
CROSS JOIN LATERAL (
    SELECT
        sum(weight * ((1 + coalesce(believed, 0)) * (1 + coalesce(last_step, 0)) - 1)) AS realized_return,
        sum(weight * ((1 + coalesce(believed, doubted, 0)) * (1 + coalesce(last_step, 0)) - 1)) AS return_if_accepted,
        count(*) FILTER (WHERE coalesce(believed, last_step) IS NULL OR status = 'suspect') AS missing_returns,
        count(last_step) FILTER (WHERE NOT is_delisted) AS halted_names,
        count(doubted) AS unreviewed_returns,
        bool_or(is_close) AS finished
    FROM (
        SELECT w.weight::float8 AS weight, r.status, r.is_close, d.day IS NOT NULL AS is_delisted,
            CASE WHEN r.status IN ('ok', 'accepted') THEN r.total_return END AS believed,
            CASE WHEN r.status = 'suspect' THEN r.total_return END AS doubted,
            CASE WHEN d.day IS NOT NULL OR r.is_close THEN d.delisting_return
                 ELSE return_after_halt(w.security_id, p.month, 2147483647) END AS last_step
        FROM (
            SELECT weight,
                CASE WHEN security_id IN (SELECT source_id FROM transfers)
                     THEN heir(security_id, p.trade_date, p.data_version) ELSE security_id END AS security_id
            FROM weights WHERE portfolio_id = p.id AND weight <> 0
        ) w
        LEFT JOIN LATERAL (
            SELECT * FROM returns WHERE security_id = w.security_id AND month = p.month AND retired_in IS NULL
            LIMIT 1  /* or the planner may read every return for each month */
        ) r ON true
        LEFT JOIN delistings d ON d.security_id = w.security_id AND d.retired_in IS NULL
            AND d.day >= p.month AND d.day < p.month + interval '1 month'
        OFFSET 0  /* so that last_step is worked out once a name */
    ) names
) earned
WHERE earned.finished
WINDOW so_far AS (PARTITION BY p.strategy ORDER BY p.month);

CREATE OR REPLACE VIEW performance_history AS
SELECT strategy, month, realized_return, wealth, missing_returns FROM performance_details;

ALTER TABLE study_paths
    ADD wealth_if_accepted float8 -- final_wealth with the suspect returns that were left out; NULL if none was.
;
