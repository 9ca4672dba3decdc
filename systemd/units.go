package systemd

import (
	"context"
	"errors"
	"fmt"
	"sync"

	manager "github.com/coreos/go-systemd/v22/dbus"
	"github.com/godbus/dbus/v5"
)

// Units starts, stops and inspects systemd units over the system bus. Names are
// whole unit names, such as frr.service. The zero value is ready: it connects
// on first use, and again after the bus has gone away. Units is safe for
// concurrent use.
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

// Start starts the unit and waits until it is up.
func (u *Units) Start(ctx context.Context, name string) error {
	return u.runJob(ctx, "start", name, (*manager.Conn).StartUnitContext)
}

// Stop stops the unit and waits until it is down.
func (u *Units) Stop(ctx context.Context, name string) error {
	return u.runJob(ctx, "stop", name, (*manager.Conn).StopUnitContext)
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

type enqueueFunc func(conn *manager.Conn, ctx context.Context, name, mode string, result chan<- string) (int, error)

func (u *Units) runJob(ctx context.Context, verb, name string, enqueue enqueueFunc) error {
	conn, err := u.connect(ctx)
	if err != nil {
		return fmt.Errorf("cannot %s %s: %w", verb, name, err)
	}
	// Buffered, because the connection delivers the result even after we gave up.
	result := make(chan string, 1)
	if _, err := enqueue(conn, ctx, name, "replace", result); err != nil {
		return fmt.Errorf("cannot %s %s: %w", verb, name, withMend(err))
	}
	select {
	case outcome := <-result:
		if outcome != "done" {
			return fmt.Errorf("cannot %s %s: the job ended as %q; see journalctl -u %s", verb, name, outcome, name)
		}
		return nil
	case <-ctx.Done():
		return fmt.Errorf("gave up waiting for %s to %s: %w", name, verb, ctx.Err())
	}
}

// withMend adds what to do about a refusal by polkit.
func withMend(err error) error {
	if refusal, ok := errors.AsType[dbus.Error](err); ok {
		switch refusal.Name {
		case "org.freedesktop.DBus.Error.AccessDenied", "org.freedesktop.DBus.Error.InteractiveAuthorizationRequired":
			return fmt.Errorf("%w (polkit must be installed, and able to read the unit's name under \"units\" in /etc/regent)", err)
		}
	}
	return err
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
