package unitproxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/regent/regent/internal/sys/text"
)

// Memory is the RuntimeDirectory of regent-units@.service.
const Memory = "/run/regent-units"

// Manager does the work, with root's rights.
type Manager interface {
	Start(ctx context.Context, unit string) error
	Stop(ctx context.Context, unit string) error
	Kill(ctx context.Context, unit string) error
}

// Server answers the agent.
type Server struct {
	Manager Manager
	// Listed reads the units from root's configuration.
	Listed func() ([]string, error)
	// Commands reads the commands that may run as root, and Execute runs one.
	Commands func() ([]Command, error)
	Execute  func(context.Context, Command, Options) Outcome
	// Memory is a directory with a file for each unit and command that was ever listed.
	// The agent must be able to stop what was just taken off the list, and
	// to fail over while the configuration is half edited.
	Memory string
}

type clientKey struct{}

// Client returns the process on whose behalf ctx works, or 0 outside a server.
func Client(ctx context.Context) uint32 {
	pid, _ := ctx.Value(clientKey{}).(uint32)
	return pid
}

// Serve answers the requests on a connected socket. Its error is about the
// connection: how the request went is told to the client.
func (s Server) Serve(ctx context.Context, conn *os.File) error {
	client, err := unix.GetsockoptUcred(int(conn.Fd()), unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return fmt.Errorf("this is for regent-units.socket to run: %w", err)
	}
	request, err := readLine(conn)
	if err != nil {
		return fmt.Errorf("no request came: %w", err)
	}
	ctx = context.WithValue(ctx, clientKey{}, uint32(client.Pid))
	verb, unit := split(request)
	if verb == run || verb == note || verb == end {
		return s.serveCommands(ctx, conn, request)
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, conn) // ends when the client gives up, or dies
		if verb == Start {
			cancel()
		} else {
			time.AfterFunc(patience, cancel) // a stop is wanted even if nobody waits for it
		}
	}()

	answer := succeeded
	if err := s.carryOut(ctx, verb, unit); err != nil {
		answer = text.Safe(err.Error())
	}
	_, err = fmt.Fprintln(conn, answer)
	return err
}

func (s Server) carryOut(ctx context.Context, verb Verb, unit string) error {
	if err := s.permit(unit); err != nil {
		return fmt.Errorf("cannot %s %s: %w", verb, unit, err)
	}
	switch verb {
	case Start:
		return s.Manager.Start(ctx, unit)
	case Stop:
		return s.Manager.Stop(ctx, unit)
	case Kill:
		return s.Manager.Kill(ctx, unit)
	}
	return fmt.Errorf("cannot %s %s: only start, stop and kill are granted", verb, unit)
}

// permit refuses a unit that is not listed and never was.
func (s Server) permit(unit string) error {
	listed, unreadable := s.Listed()
	for _, name := range listed {
		_ = os.WriteFile(filepath.Join(s.Memory, name), nil, 0o600) // A full /run must not hold up a failover.
	}
	remembered, _ := os.ReadDir(s.Memory)
	switch {
	case slices.Contains(listed, unit), slices.ContainsFunc(remembered, func(e os.DirEntry) bool { return e.Name() == unit && !e.IsDir() }):
		return nil
	case unreadable != nil:
		return unreadable
	}
	return errors.New(`it is not granted; list it under "units" in the role's file in /etc/regent`)
}
