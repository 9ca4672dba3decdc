package guard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

const (
	// pulseEvery is how often a guard shows that it is working on a release.
	pulseEvery = 100 * time.Millisecond
	// pulsePatience is how long one may fail to, before it counts as frozen.
	pulsePatience = 2 * time.Second
)

// pollEvery is how often the page is read while waiting for the other process.
const pollEvery = 2 * time.Millisecond

var (
	// ErrTripped says that the deadline passed and the guard took the role away.
	ErrTripped = errors.New("the agent missed its deadline, and the guard has taken the role away")
	// ErrStuck says that a tripped guard did not finish, and has been replaced.
	ErrStuck = errors.New("the guard did not finish releasing the role")
)

// Config describes a [Guard].
type Config struct {
	// Orders stand until the first call of [Guard.Instruct].
	Orders Orders
	Logger *slog.Logger
	// Waiting, if set, is told now and then how much longer Start may wait.
	Waiting func(time.Duration)
}

// Guard is the agent's end. Its methods may be called concurrently, and never
// block unless they say so.
type Guard struct {
	page    *page
	process *process

	mu       sync.Mutex
	until    state // from the last Hold
	patience time.Duration
}

// Start waits until any previous agent's guard has finished, then starts a
// guard, disarmed, and keeps one running until Close.
func Start(cfg Config) (*Guard, error) {
	log := cfg.Logger.With("event", "role")
	lock, err := acquireLock(cfg.Orders.StateDir, cfg.Orders.Patience(), cfg.Waiting, log)
	if err != nil {
		return nil, err
	}
	p, memory, err := newPage()
	if err != nil {
		return nil, errors.Join(fmt.Errorf("sharing memory with the guard: %w", err), lock.Close())
	}
	g := &Guard{page: p}
	if err := g.Instruct(cfg.Orders); err != nil {
		return nil, errors.Join(err, memory.Close(), lock.Close())
	}
	if g.process, err = startProcess(p, memory, lock, log); err != nil {
		return nil, fmt.Errorf("starting the guard: %w", err)
	}
	return g, nil
}

// Instruct replaces the orders.
func (g *Guard) Instruct(o Orders) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.patience = o.Patience()
	return g.page.orders.write(o)
}

// Hold moves the deadline, or sets it for the next Arm. It returns false from
// the moment that a deadline has passed while armed, until Reset.
func (g *Guard) Hold(until time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.until = monotonic(until)
	before := g.page.change(func(s state) state {
		if s.isDeadline() {
			return g.until
		}
		return s
	})
	if before.isDeadline() && before != g.until {
		g.process.wakeAt(g.until)
	}
	return !g.page.state().hasTripped()
}

// Arm makes the guard enforce the deadline of the last Hold.
func (g *Guard) Arm() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.Tripped() {
		return ErrTripped
	}
	if g.until <= monotonic(time.Now()) {
		return errors.New("the deadline for taking the role has passed")
	}
	if g.page.change(func(state) state { return g.until }).hasTripped() {
		return ErrTripped
	}
	g.process.wakeAt(g.until)
	return nil
}

// Armed tells whether the guard is armed and the deadline still ahead.
func (g *Guard) Armed() bool { return g.page.state().isDeadline() }

// Leeway returns how long an armed guard will still wait for the agent.
func (g *Guard) Leeway() time.Duration { return time.Duration(g.page.state() - monotonic(time.Now())) }

// Tripped tells whether the release has become the guard's job.
func (g *Guard) Tripped() bool { return g.page.state().hasTripped() }

// Began returns when a release that was asked for at the given time began,
// which is earlier if the guard has tripped.
func (g *Guard) Began(asked time.Time) time.Time {
	if g.Tripped() {
		return g.page.releaseBegan()
	}
	return asked
}

// Linger lifts the deadline once the agent has removed the addresses. Should
// the agent die before Release, the guard still finishes the job. Should it
// stall, the guard kills the duties at the bound, unless that is zero.
func (g *Guard) Linger(began, bound time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.Armed() {
		return
	}
	g.page.began.Store(int64(monotonic(began)))
	g.page.bound.Store(0)
	if !bound.IsZero() {
		g.page.bound.Store(int64(monotonic(bound)))
		defer g.process.wakeAt(monotonic(bound))
	}
	g.page.change(func(s state) state {
		if s.isDeadline() {
			return lingering
		}
		return s
	})
}

// Release disarms a lingering guard. One that was armed again stays armed.
func (g *Guard) Release() { g.page.swap(lingering, disarmed) }

// Disarm lifts the deadline and leaves the role as it is.
func (g *Guard) Disarm() error {
	before := g.page.change(func(s state) state {
		if s.isDeadline() {
			return disarmed
		}
		return s
	})
	if before.hasTripped() {
		return ErrTripped
	}
	return nil
}

// SetHook names the process group that the guard ends when it trips; 0 is none.
// Check Tripped afterwards: the guard may have looked just before.
func (g *Guard) SetHook(group int) { g.page.hook.Store(int32(group)) }

// Reset blocks until a tripped guard has released the role, readies it for
// another Arm, and returns its report. After an error, such as [ErrStuck], the
// release is the caller's job again.
func (g *Guard) Reset(ctx context.Context) (Report, error) {
	limit := time.Now().Add(g.limit())
	pulse, pulsed := g.page.pulse.Load(), time.Now()
	for {
		if latest := g.page.pulse.Load(); latest != pulse {
			pulse, pulsed = latest, time.Now()
		}
		stuck := time.Now().After(limit) || time.Since(pulsed) > pulsePatience
		switch s := g.page.state(); {
		case !s.hasTripped(): // An earlier Reset has taken the report.
			return nil, errors.New("the guard has not tripped")
		case s.isFinished():
			g.page.swap(s, disarmed)
			return g.page.report.read()
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case stuck:
			g.page.bound.Store(0)
			if g.page.swap(tripped, lingering) {
				g.process.kill()
				endHook(g.page)
				return nil, ErrStuck
			}
		}
		time.Sleep(pollEvery)
	}
}

// Problems says if no guard is running.
func (g *Guard) Problems() []string { return g.process.problems() }

// Close blocks until the guard has exited and been reaped. One that is still
// armed releases the role first, as if the agent had died. Call it once.
func (g *Guard) Close() error {
	limit := g.limit()
	if g.page.state() == disarmed {
		limit = 0
	}
	return g.process.close(limit)
}

func (g *Guard) limit() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.patience
}
