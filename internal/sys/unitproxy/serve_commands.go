package unitproxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/regent/regent/internal/sys/text"
)

// The directories under [Server.Memory].
const (
	// grantedDir has a file for each command that was ever listed, named by its id.
	grantedDir = "commands"
	// runningDir has a socket CLIENT.SERVER for each guarded command that runs.
	// Connecting to it ends the command.
	runningDir = "running"
)

// serveCommands answers one request after another, until the client hangs up.
// That ends the command that is running, as the death of its parent would.
func (s Server) serveCommands(ctx context.Context, conn *os.File, first string) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	requests := make(chan string)
	go func() {
		defer close(requests)
		defer hangUp()
		for line, err := first, error(nil); err == nil; line, err = readLine(conn) {
			select {
			case requests <- line:
			case <-ctx.Done():
				return
			}
		}
	}()
	for line := range requests {
		if _, err := fmt.Fprintln(conn, s.answer(ctx, line)); err != nil {
			return err
		}
	}
	return nil
}

func (s Server) answer(ctx context.Context, line string) string {
	var err error
	switch verb, argument := split(line); verb {
	case run:
		encoded, _ := json.Marshal(s.run(ctx, argument)) // It holds only strings and numbers.
		return string(encoded)
	case note:
		_, err = s.remember()
	case end:
		err = s.end(argument)
	default:
		err = fmt.Errorf("%s needs a connection of its own", verb)
	}
	if err != nil {
		return text.Safe(err.Error())
	}
	return succeeded
}

func (s Server) run(ctx context.Context, encoded string) Outcome {
	var r request
	var command Command
	err := json.Unmarshal([]byte(encoded), &r)
	if err == nil {
		command, err = s.lookUp(r.ID)
	}
	if err != nil {
		return Outcome{Failure: "may not run as root: " + text.Safe(err.Error()), Status: -1}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if r.Guarded {
		defer s.expose(Client(ctx), cancel)()
	}
	return s.Execute(ctx, command, r.Options)
}

// lookUp refuses a command that is not listed and never was.
func (s Server) lookUp(id string) (command Command, err error) {
	// Whatever file the id leads to, only a command with that very id is taken.
	stored, _ := os.ReadFile(filepath.Join(s.Memory, grantedDir, filepath.Base(id)))
	if json.Unmarshal(stored, &command) == nil && command.id() == id {
		return command, nil
	}
	listed, unreadable := s.remember()
	for _, command := range listed {
		if command.id() == id {
			return command, nil
		}
	}
	if unreadable != nil {
		return Command{}, unreadable
	}
	return Command{}, errors.New("no configuration in /etc/regent lists it with as_root; a variable or another file cannot grant that")
}

// remember returns the commands that are listed, and keeps a copy of each.
func (s Server) remember() ([]Command, error) {
	listed, unreadable := s.Commands()
	dir := filepath.Join(s.Memory, grantedDir)
	_ = os.Mkdir(dir, 0o700) // It may exist, and a full /run must not hold up a failover.
	for _, command := range listed {
		if encoded, err := json.Marshal(command); err == nil {
			_ = os.WriteFile(filepath.Join(dir, command.id()), encoded, 0o600) // As above.
		}
	}
	return listed, unreadable
}

// expose lets another server cancel a command. The function that it returns
// tells that one that the command has gone.
func (s Server) expose(client uint32, cancel func()) (gone func()) {
	dir := filepath.Join(s.Memory, runningDir)
	_ = os.Mkdir(dir, 0o700) // It may exist.
	path := filepath.Join(dir, fmt.Sprintf("%d.%d", client, os.Getpid()))
	_ = os.Remove(path) // A killed server with our id may have left it.
	listener, err := net.Listen("unix", path)
	if err != nil {
		return func() {} // The timeout still ends the command.
	}
	over := make(chan struct{})
	go func() {
		if conn, err := listener.Accept(); err == nil {
			cancel()
			<-over
			_ = conn.Close() // The closing is the message.
		}
	}()
	return func() {
		close(over)
		_ = listener.Close() // It was only listened on.
	}
}

func (s Server) end(client string) error {
	pid, err := strconv.ParseUint(client, 10, 32)
	if err != nil {
		return err
	}
	sockets, err := filepath.Glob(filepath.Join(s.Memory, runningDir, fmt.Sprintf("%d.*", pid)))
	for _, socket := range sockets {
		if conn, err := net.Dial("unix", socket); err == nil {
			_, _ = io.Copy(io.Discard, conn) // An error too says that the command has gone.
			_ = conn.Close()
		}
	}
	return err
}
