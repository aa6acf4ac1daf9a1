-- What is to be allocated each month.
CREATE TABLE strategies (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id, and the key of its lock.
    name text NOT NULL UNIQUE CHECK (name <> ''), -- The permanent name.
    settings jsonb NOT NULL, -- The settings for the next undecided month.
    paused boolean NOT NULL DEFAULT false, -- A paused strategy is never due.
    created_at timestamptz NOT NULL DEFAULT now() -- When it was added.
);
CREATE TRIGGER permanent BEFORE UPDATE OF id, name ON strategies
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- Every attempt to decide a month.
CREATE TABLE runs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id.
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy.
    month first_of_month NOT NULL, -- The month attempted.
    origin text NOT NULL, -- The command: serve, rebalance, backfill or approve.
    process text NOT NULL, -- Who ran it, as user@host:pid.
    outcome text NOT NULL DEFAULT 'running' -- running, published, blocked, held, failed or interrupted.
        CHECK (outcome IN ('running', 'published', 'blocked', 'held', 'failed', 'interrupted')),
    reason text, -- Why nothing was published.
    fingerprint text, -- For a held month, the digest of the weights that await approval.
    started_at timestamptz NOT NULL DEFAULT now(), -- The start.
    finished_at timestamptz -- The end, if it was seen.
);
CREATE INDEX ON runs (strategy_id, month, id);
CREATE INDEX ON runs (strategy_id) WHERE outcome = 'running';
CREATE TRIGGER permanent BEFORE UPDATE OR DELETE ON runs
    FOR EACH ROW WHEN (OLD.outcome <> 'running') EXECUTE FUNCTION refuse_change();

-- Published months, withdrawn ones included.
CREATE TABLE portfolios (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- Internal id.
    strategy_id integer NOT NULL REFERENCES strategies, -- The strategy.
    month first_of_month NOT NULL, -- The holding month.
    revision integer NOT NULL, -- 1, and one more after each withdrawal of the month.
    trade_date date NOT NULL CHECK (trade_date - extract(day FROM trade_date)::integer + 1 = month), -- The month's first trading day.
    run_id bigint NOT NULL UNIQUE REFERENCES runs, -- The attempt that published it.
    previous_id bigint REFERENCES portfolios, -- The portfolio that it continues; NULL at an inception.
    data_version integer NOT NULL REFERENCES imports, -- The last import that it saw.
    settings jsonb NOT NULL, -- The strategy's settings at the time.
    software jsonb NOT NULL, -- The versions of the software that decided it.
    fingerprint text NOT NULL, -- SHA-256 of its symbols and weights.
    turnover numeric CHECK (turnover >= 0), -- Buys plus sells; NULL with nothing to trade from.
    worst_case_return finite, -- The least mean within the radius, per return horizon.
    worst_case_volatility finite, -- The greatest volatility within the radius, per return horizon.
    growth_this_year finite NOT NULL, -- Wealth on the trade date over wealth at the start of the year.
    published_at timestamptz NOT NULL DEFAULT now(), -- When it was published.
    UNIQUE (strategy_id, month, revision)
);

-- The target weights. They go in by one statement, which seals the portfolio.
CREATE TABLE weights (
    portfolio_id bigint NOT NULL REFERENCES portfolios, -- The portfolio.
    security_id integer NOT NULL REFERENCES securities, -- The security.
    symbol text NOT NULL, -- Its ticker on the trade date.
    weight numeric(24, 12) NOT NULL, -- The target, as a fraction of net asset value.
    drifted_weight numeric(24, 12) NOT NULL, -- Last month's target after last month's returns.
    change text CHECK (change IN ('added', 'removed')), -- NULL for a name that stays.
    reason text CHECK ((reason IS NULL) = (change IS NULL)), -- Why it was added or removed.
    PRIMARY KEY (portfolio_id, security_id),
    CHECK (change <> 'removed' OR weight = 0)
);
CREATE INDEX ON weights (symbol);

-- How the radius and the floor of a DRMV portfolio were estimated.
CREATE TABLE calibrations (
    portfolio_id bigint PRIMARY KEY REFERENCES portfolios, -- The portfolio.
    radius text NOT NULL, -- The rule: corrected, published, mean or fixed.
    observations integer NOT NULL, -- Rows in the window.
    assets integer NOT NULL, -- Names in the window.
    rho finite NOT NULL, -- The target return, per return horizon.
    delta finite NOT NULL CHECK (delta >= 0), -- The radius: a squared Wasserstein distance.
    alpha_bar finite NOT NULL, -- The floor on the worst-case return, before any relaxation.
    v0 double precision NOT NULL, -- The multiple of the penalty by which the floor lies below rho.
    lambda1 double precision NOT NULL -- The multiplier of the return target in the plug-in problem.
);

-- Whatever was assumed, relaxed, retried or binding in a month.
CREATE TABLE notes (
    portfolio_id bigint NOT NULL REFERENCES portfolios, -- The portfolio.
    position integer NOT NULL, -- The note's place among the month's.
    kind text NOT NULL, -- assumed, relaxed, retried, binding or warning.
    code text NOT NULL, -- A stable name for the cause.
    message text NOT NULL, -- The same in a sentence.
    requested double precision, -- The limit asked for.
    applied double precision, -- The limit used.
    PRIMARY KEY (portfolio_id, position)
);

-- Portfolios that an operator took out of force.
CREATE TABLE withdrawals (
    portfolio_id bigint PRIMARY KEY REFERENCES portfolios, -- The portfolio.
    reason text NOT NULL CHECK (btrim(reason) <> ''), -- Why.
    withdrawn_by text NOT NULL, -- Who, as user@host:pid.
    withdrawn_at timestamptz NOT NULL DEFAULT now() -- When.
);

-- What people and programs are to be told, once each.
CREATE TABLE events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- The order of delivery.
    strategy_id integer REFERENCES strategies, -- The strategy; NULL for a feed.
    month first_of_month NOT NULL, -- The month concerned.
    kind text NOT NULL, -- published, withdrawn, blocked, held, failed or overdue.
    cause text NOT NULL, -- Tells a new event from a retry of the same one.
    message text NOT NULL, -- The text of the alert.
    portfolio_id bigint REFERENCES portfolios, -- The portfolio published or withdrawn.
    created_at timestamptz NOT NULL DEFAULT now(), -- When it happened.
    UNIQUE NULLS NOT DISTINCT (strategy_id, month, kind, cause)
);

-- The state of each event on each channel.
CREATE TABLE deliveries (
    event_id bigint NOT NULL REFERENCES events, -- The event.
    channel text NOT NULL, -- 'folder', or 'alert' and a digest of its URL.
    attempts integer NOT NULL DEFAULT 1, -- Tries so far.
    error text, -- Why the last try failed; NULL once delivered.
    tried_at timestamptz NOT NULL DEFAULT now(), -- The last try.
    PRIMARY KEY (event_id, channel)
);

CALL make_permanent('portfolios');
CALL make_permanent('weights');
CALL make_permanent('calibrations');
CALL make_permanent('notes');
CALL make_permanent('withdrawals');

CREATE FUNCTION announce(event text, portfolio portfolios) RETURNS void LANGUAGE sql AS $$
    SELECT pg_notify('allocator', json_build_object(
        'event', event,
        'strategy', (SELECT name FROM strategies WHERE id = portfolio.strategy_id),
        'month', portfolio.month,
        'revision', portfolio.revision,
        'origin', (SELECT origin FROM runs WHERE id = portfolio.run_id))::text)
$$;

-- Only a withdrawal frees the next revision, so the unique key admits one portfolio in force.
CREATE FUNCTION number_revision() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    SELECT count(*) + 1 INTO NEW.revision
    FROM portfolios p JOIN withdrawals w ON w.portfolio_id = p.id
    WHERE p.strategy_id = NEW.strategy_id AND p.month = NEW.month;
    IF NEW.previous_id IS NOT NULL AND NOT EXISTS (
        SELECT FROM portfolios_in_force WHERE id = NEW.previous_id
            AND strategy_id = NEW.strategy_id AND month = (NEW.month - interval '1 month')::date
    ) THEN
        RAISE check_violation USING MESSAGE = 'a portfolio can continue only the month before it';
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER numbered BEFORE INSERT ON portfolios FOR EACH ROW EXECUTE FUNCTION number_revision();

CREATE FUNCTION require_weights() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM weights WHERE portfolio_id = NEW.id) THEN
        RAISE check_violation USING MESSAGE = 'a portfolio must be committed with its weights';
    END IF;
    PERFORM announce('published', NEW);
    RETURN NULL;
END $$;
CREATE CONSTRAINT TRIGGER whole AFTER INSERT ON portfolios DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION require_weights();

CREATE FUNCTION check_weights() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    batch record;
BEGIN
    FOR batch IN SELECT portfolio_id, count(*), sum(weight) FROM inserted GROUP BY portfolio_id LOOP
        IF batch.count <> (SELECT count(*) FROM weights WHERE portfolio_id = batch.portfolio_id) THEN
            RAISE check_violation USING MESSAGE = 'a published portfolio takes no more weights';
        ELSIF batch.sum <> 1 THEN
            RAISE check_violation USING MESSAGE = format('weights must sum to 1, not %s', batch.sum);
        END IF;
    END LOOP;
    RETURN NULL;
END $$;
CREATE TRIGGER sum_to_one AFTER INSERT ON weights REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION check_weights();

CREATE FUNCTION refuse_if_sealed() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM weights WHERE portfolio_id = NEW.portfolio_id) THEN
        RAISE check_violation USING MESSAGE = format('a published portfolio takes no more %s', TG_TABLE_NAME);
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER sealed BEFORE INSERT ON calibrations FOR EACH ROW EXECUTE FUNCTION refuse_if_sealed();
CREATE TRIGGER sealed BEFORE INSERT ON notes FOR EACH ROW EXECUTE FUNCTION refuse_if_sealed();

CREATE FUNCTION check_withdrawal() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    withdrawn portfolios := (SELECT p FROM portfolios p WHERE id = NEW.portfolio_id);
BEGIN
    PERFORM pg_advisory_xact_lock(1634495488, withdrawn.strategy_id);  -- the strategy's lock
    IF EXISTS (SELECT FROM portfolios_in_force
               WHERE strategy_id = withdrawn.strategy_id AND month > withdrawn.month) THEN
        RAISE check_violation USING MESSAGE = 'only the latest month can be withdrawn';
    END IF;
    PERFORM announce('withdrawn', withdrawn);
    RETURN NEW;
END $$;
CREATE TRIGGER latest_only BEFORE INSERT ON withdrawals FOR EACH ROW EXECUTE FUNCTION check_withdrawal();
