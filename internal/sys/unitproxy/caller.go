package unitproxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"
)

const (
	// endPatience is how long the server's word is awaited that it has ended an
	// abandoned command, so that a stop does not overtake a start.
	endPatience = 2 * time.Second
	// idleLimit is how long an unused connection keeps its server in memory.
	idleLimit = 2 * time.Minute
)

// Caller has the server at Socket run commands. It is safe for concurrent use.
type Caller struct {
	Socket string

	mu   sync.Mutex
	idle []*connection
}

type connection struct {
	*net.UnixConn
	expiry *time.Timer
}

// Run has a command run as root, and waits for it. The end of ctx ends it.
// The outcome of a command that was sent and never answered for has Began set.
func (c *Caller) Run(ctx context.Context, command Command, options Options) (Outcome, error) {
	outcome := Outcome{Status: -1}
	encoded, err := json.Marshal(request{command.id(), options})
	if err != nil {
		return outcome, err
	}
	if options.Timeout > 0 {
		// The server keeps the time. This is for one that hangs itself.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, options.Timeout+patience)
		defer cancel()
	}
	answer, err := c.exchange(ctx, run, string(encoded))
	switch {
	case err != nil:
		outcome.Began = !errors.Is(err, ErrAbsent)
	case json.Unmarshal([]byte(answer), &outcome) != nil:
		err = errors.New("the installed regent is too old to run commands as root; upgrade it")
	}
	return outcome, err
}

// Note has the server remember the commands that are listed now, so that they
// stay granted while the file is being edited.
func (c *Caller) Note(ctx context.Context) error { return c.tell(ctx, note, "") }

// End ends the guarded commands that run for a process, and waits until they have gone.
func (c *Caller) End(ctx context.Context, pid int) error { return c.tell(ctx, end, strconv.Itoa(pid)) }

func (c *Caller) tell(ctx context.Context, verb Verb, argument string) error {
	answer, err := c.exchange(ctx, verb, argument)
	if err == nil && answer != succeeded {
		return errors.New(answer)
	}
	return err
}

func (c *Caller) exchange(ctx context.Context, verb Verb, argument string) (string, error) {
	conn, err := c.send(fmt.Sprintf("%s %s\n", verb, argument))
	if err != nil {
		return "", fmt.Errorf("%w: %w", ErrAbsent, err)
	}
	keep := context.AfterFunc(ctx, func() {
		_, _ = conn.CloseWrite(), conn.SetReadDeadline(time.Now().Add(endPatience)) // They fail only once it is closed.
	})
	answer, err := readLine(conn)
	if keep() && err == nil {
		c.rest(conn)
		return answer, nil
	}
	_ = conn.Close() // The answer, or its absence, has told all.
	if err != nil {
		return "", fmt.Errorf("no answer came; see journalctl -u 'regent-units@*': %w", err)
	}
	return answer, nil
}

// send sends a line over an idle connection whose server still lives, or a new one.
func (c *Caller) send(line string) (*net.UnixConn, error) {
	for {
		var err error
		conn := c.wake()
		fresh := conn == nil
		if fresh {
			if conn, err = net.DialUnix("unix", nil, &net.UnixAddr{Name: c.Socket}); err != nil {
				return nil, err
			}
		}
		if _, err = conn.Write([]byte(line)); err == nil {
			return conn, nil
		}
		if err = errors.Join(err, conn.Close()); fresh {
			return nil, err
		}
	}
}

// wake returns the connection that was used last, so that spare ones expire, or nil.
func (c *Caller) wake() *net.UnixConn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.idle) == 0 {
		return nil
	}
	last := c.idle[len(c.idle)-1]
	c.idle = c.idle[:len(c.idle)-1]
	last.expiry.Stop()
	return last.UnixConn
}

func (c *Caller) rest(conn *net.UnixConn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	resting := &connection{UnixConn: conn}
	resting.expiry = time.AfterFunc(idleLimit, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if i := slices.Index(c.idle, resting); i >= 0 {
			c.idle = slices.Delete(c.idle, i, i+1)
			_ = conn.Close() // Nothing is under way on it.
		}
	})
	c.idle = append(c.idle, resting)
}
