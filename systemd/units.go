package systemd

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	manager "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/unitproxy"
)

const noSuchUnit = "org.freedesktop.systemd1.NoSuchUnit"

// Units starts, stops and inspects systemd units over the system bus. Names are
// whole unit names, such as frr.service. The zero value is ready: it connects
// on first use, and again after the bus has gone away. Units is safe for
// concurrent use.
//
// What polkit does not let the caller do is asked of regent-units.socket.
type Units struct {
	mu   sync.Mutex
	link *busLink
}

// busLink is one attempt to connect. conn and err are set before done closes.
type busLink struct {
	done   chan struct{}
	hangUp context.CancelFunc
	conn   *manager.Conn
	err    error
}

// Start starts the unit and waits until it is up. If ctx ends first, a start
// that is still queued is withdrawn; one that has begun goes on until a Stop.
func (u *Units) Start(ctx context.Context, name string) error {
	j, err := u.enqueue(ctx, "start", name, (*manager.Conn).StartUnitContext)
	if err != nil {
		return orProxy(ctx, unitproxy.Start, name, err)
	}
	if err = j.await(ctx, func() {}); err != nil && ctx.Err() != nil {
		j.withdraw(ctx)
	}
	return err
}

// Stop stops the unit, after the units that need it, and waits until it is
// down. One that does not exist or is not running counts as stopped.
func (u *Units) Stop(ctx context.Context, name string) error {
	j, err := u.enqueue(ctx, "stop", name, (*manager.Conn).StopUnitContext)
	if err != nil {
		return u.confirmStop(ctx, name, orProxy(ctx, unitproxy.Stop, name, err))
	}
	return u.confirmStop(ctx, name, j.await(ctx, func() {
		if j.waitsForCaller(ctx) {
			j.skipQueue(ctx)
		}
	}))
}

// Kill is Stop without patience: it waits for no other unit, and sends SIGKILL
// to the unit's processes, those of its stop commands included.
func (u *Units) Kill(ctx context.Context, name string) error {
	// The stop comes first, or Restart= would bring the unit back.
	j, err := u.enqueue(ctx, "stop", name, (*manager.Conn).StopUnitContext)
	if err != nil {
		return u.confirmStop(ctx, name, orProxy(ctx, unitproxy.Kill, name, err))
	}
	var refusal error
	kill := func() { refusal = j.conn.KillUnitWithTarget(ctx, name, manager.All, int32(unix.SIGKILL)) }
	j.skipQueue(ctx)
	if kill(); denied(refusal) { // by a polkit rule that grants only start and stop
		return u.confirmStop(ctx, name, orProxy(ctx, unitproxy.Kill, name, fmt.Errorf("cannot kill %s: %w", name, refusal)))
	}
	if err = u.confirmStop(ctx, name, j.await(ctx, kill)); err != nil && refusal != nil {
		return fmt.Errorf("%w; cannot kill it: %w", err, refusal)
	}
	return err
}

// confirmStop lets the unit's state correct the outcome of a stop job, which
// can fail for a unit that is down, and succeed for one that is not.
func (u *Units) confirmStop(ctx context.Context, name string, outcome error) error {
	if refusal, ok := errors.AsType[dbus.Error](outcome); ok && refusal.Name == noSuchUnit {
		return nil
	}
	conn, err := u.connect(ctx)
	if err != nil {
		return outcome
	}
	state, err := conn.GetUnitPropertyContext(ctx, name, "ActiveState")
	if err != nil {
		return outcome
	}
	switch state.Value.Value() {
	case "inactive":
		return nil
	case "failed":
		if outlivedStop(ctx, conn, name) {
			return fmt.Errorf("cannot stop %s: systemd has given up on processes that still run; see systemctl status %s", name, name)
		}
		return nil
	}
	return outcome
}

// outlivedStop tells whether a service timed out and left processes behind, as
// with SendSIGKILL=no or a dead disk.
func outlivedStop(ctx context.Context, conn *manager.Conn, name string) bool {
	service, _ := conn.GetUnitTypePropertiesContext(ctx, name, "Service") // Other types of unit have none.
	tasks, _ := service["TasksCurrent"].(uint64)
	const uncounted = math.MaxUint64
	return service["Result"] == "timeout" && tasks > 0 && tasks != uncounted
}

// Active reports whether the unit is running. One that reloads is; one that
// does not exist is not.
func (u *Units) Active(ctx context.Context, name string) (bool, error) {
	conn, err := u.connect(ctx)
	if err != nil {
		return false, fmt.Errorf("cannot inspect %s: %w", name, err)
	}
	state, err := conn.GetUnitPropertyContext(ctx, name, "ActiveState")
	if err != nil {
		return false, fmt.Errorf("cannot inspect %s: %w", name, err)
	}
	switch state.Value.Value() {
	case "active", "reloading", "refreshing":
		return true, nil
	}
	return false, nil
}

// Close drops the connection, if there is one.
func (u *Units) Close() {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.link != nil {
		u.link.hangUp()
		u.link = nil
	}
}

// connect returns the shared connection. The handshake runs apart from the
// caller, because the library ties a connection's whole life to the context
// that it was dialled with.
func (u *Units) connect(ctx context.Context) (*manager.Conn, error) {
	u.mu.Lock()
	if u.link != nil && u.link.broken() {
		u.link.hangUp()
		u.link = nil
	}
	if u.link == nil {
		u.link = dial()
	}
	link := u.link
	u.mu.Unlock()

	select {
	case <-link.done:
		if link.err != nil {
			return nil, fmt.Errorf("no connection to systemd; is D-Bus running? %w", link.err)
		}
		return link.conn, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("the system bus does not answer: %w", ctx.Err())
	}
}

func dial() *busLink {
	life, hangUp := context.WithCancel(context.Background())
	link := &busLink{done: make(chan struct{}), hangUp: hangUp}
	go func() {
		defer close(link.done)
		link.conn, link.err = manager.NewSystemConnectionContext(life)
	}()
	return link
}

func (l *busLink) broken() bool {
	select {
	case <-l.done:
		return l.err != nil || !l.conn.Connected()
	default:
		return false
	}
}
