package api

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"github.com/regent/regent/internal/operator/httpd"
)

const (
	// maxStreams is half of maxConnections, so that readers of events and
	// watches, which stay, never shut out an operator's command.
	maxConnections = 128
	maxStreams     = 64
	// maxSocketPath is what sockaddr_un holds, less the closing zero.
	maxSocketPath = 107
	// socketMode admits the agent's user and the socket's group.
	socketMode = 0o660
)

// Server serves a [Backend] on a Unix socket.
type Server struct {
	socket   string
	listener net.Listener
	backend  Backend
	logger   *slog.Logger
	// streams holds a token for each open stream.
	streams chan struct{}
}

// Listen makes the socket, and its directory if need be. It replaces a socket
// that a dead agent left, and refuses one on which an agent still listens.
// Callers can connect from now on, and are answered once Run is called.
func Listen(socket string, backend Backend, logger *slog.Logger) (*Server, error) {
	if len(socket) > maxSocketPath {
		return nil, fmt.Errorf("socket %s: the path has %d bytes and the kernel allows %d; set a shorter `socket`", socket, len(socket), maxSocketPath)
	}
	if err := os.MkdirAll(filepath.Dir(socket), 0o755); err != nil {
		return nil, fmt.Errorf("make the directory of the socket: %w; set `socket` to a place that this user may write", err)
	}
	if err := removeStale(socket); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", socket)
	if err != nil {
		return nil, fmt.Errorf("make the socket: %w", err)
	}
	// Whoever connects before the mode is set still has to pass admit.
	if err := os.Chmod(socket, socketMode); err != nil {
		return nil, errors.Join(fmt.Errorf("set the socket's mode: %w", err), listener.Close())
	}
	return &Server{
		socket: socket, listener: listener, backend: backend,
		logger: logger.With("event", "api"), streams: make(chan struct{}, maxStreams),
	}, nil
}

func removeStale(socket string) error {
	info, err := os.Lstat(socket)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("look at the socket: %w", err)
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket; move it, or set another `socket`", socket)
	}
	conn, err := net.Dial("unix", socket)
	switch {
	case err == nil:
		return errors.Join(fmt.Errorf("another agent listens on %s; stop it, or set another `socket`", socket), conn.Close())
	case !errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("cannot tell whether another agent listens on the socket: %w", err)
	}
	if err := os.Remove(socket); err != nil {
		return fmt.Errorf("remove the stale socket: %w", err)
	}
	return nil
}

// Run serves until ctx ends. Before it returns, it has sent the answers that
// were under way and removed the socket.
func (s *Server) Run(ctx context.Context) error {
	return httpd.Server{
		Listener:       s.listener,
		Handler:        s.admit(s.routes()),
		MaxConnections: maxConnections,
		ConnContext:    withConn,
		Logger:         s.logger,
	}.Run(ctx)
}

// Close removes the socket of a server that will not be run.
func (s *Server) Close() error { return s.listener.Close() }
