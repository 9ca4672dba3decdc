// Package unitproxy is the root helper. It lets the unprivileged agent run the
// commands that are marked as_root, and start and stop its units where polkit
// will not: polkit 0.105 can grant all units or none.
//
// systemd listens on a socket that only the agent's user may open, and runs
// [Server.Serve] as root for each connection. The agent sends one line, "VERB
// ARGUMENT", and gets one back. For a unit that is "ok", or why not. The server
// acts only on the units and commands that root's configuration lists.
//
// An agent may meet the server of a neighbouring release, so verbs are only added.
package unitproxy

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"
)

// Socket is where regent-units.socket listens.
const Socket = "/run/regent-units.sock"

const (
	succeeded = "ok"
	// maxLine holds a hook's variables or its output, with every byte escaped.
	maxLine = 256 << 10
	// patience is how long one side goes on after the agent has given up. It is
	// D-Bus's usual limit for a call.
	patience = 25 * time.Second
)

// Verb is what is to be done to a unit.
type Verb string

// The verbs about units.
const (
	Start Verb = "start"
	Stop  Verb = "stop"
	Kill  Verb = "kill"
)

// ErrAbsent is wrapped by the error of a request that reached no server.
var ErrAbsent = errors.New("regent-units.socket does not answer")

// Ask has the server at socket do something to a unit, and waits until it is done.
func Ask(ctx context.Context, socket string, verb Verb, unit string) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
	if err != nil {
		return fmt.Errorf("%w: %w", ErrAbsent, err)
	}
	defer func() { _ = conn.Close() }() // The answer has told all.
	if _, err := fmt.Fprintf(conn, "%s %s\n", verb, unit); err != nil {
		return fmt.Errorf("%w: %w", ErrAbsent, err)
	}
	defer context.AfterFunc(ctx, func() {
		// An abandoned start must be over before the stop that follows is asked
		// for, so the server's word that it has withdrawn it is awaited.
		deadline := time.Now()
		if verb == Start {
			deadline = deadline.Add(patience)
		}
		_, _ = conn.CloseWrite(), conn.SetReadDeadline(deadline) // They fail only once Ask has returned.
	})()
	answer, err := readLine(conn)
	switch {
	case err == nil && answer == succeeded:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("gave up waiting for %s to %s: %w", unit, verb, ctx.Err())
	case err != nil:
		return fmt.Errorf("cannot %s %s: no answer came; see journalctl -u 'regent-units@*': %w", verb, unit, err)
	}
	return errors.New(answer)
}

func split(request string) (verb Verb, argument string) {
	word, argument, _ := strings.Cut(request, " ")
	return Verb(word), argument
}

// readLine reads the one line that is sent before its answer is awaited.
func readLine(from io.Reader) (string, error) {
	line, err := bufio.NewReader(io.LimitReader(from, maxLine)).ReadString('\n')
	return strings.TrimSuffix(line, "\n"), err
}
