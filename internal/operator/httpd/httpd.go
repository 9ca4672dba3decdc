// Package httpd runs an HTTP server within the limits that the agent needs: no
// client can hold more than a bounded share of its memory, or delay its stop.
package httpd

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// readTimeout bounds the sending of a whole request.
	readTimeout = 10 * time.Second
	// maxHeaderBytes holds the longest document key, escaped, several times.
	maxHeaderBytes = 16 << 10
	// stopGrace is how long answers under way get at a stop. It is short
	// because a restart waits for it.
	stopGrace = time.Second
)

// Server is an HTTP server that has yet to run.
type Server struct {
	Listener net.Listener
	Handler  http.Handler
	// MaxConnections are served at once; the next waits in the kernel's queue.
	MaxConnections int64
	// WriteTimeout bounds each answer. If it is zero, the handler must.
	WriteTimeout time.Duration
	// ConnContext is as in [http.Server].
	ConnContext func(context.Context, net.Conn) context.Context
	Logger      *slog.Logger
}

// Run serves until ctx ends, which also ends the requests' contexts. It lets
// the answers under way go out, closes the listener, and returns nil.
func (s Server) Run(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	slots := semaphore.NewWeighted(s.MaxConnections)
	server := &http.Server{
		Handler:        s.Handler,
		ReadTimeout:    readTimeout,
		WriteTimeout:   s.WriteTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ConnContext:    s.ConnContext,
		ErrorLog:       slog.NewLogLogger(s.Logger.Handler(), slog.LevelWarn),
		ConnState: func(_ net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				slots.Release(1)
			}
		},
	}
	// Connections kept idle would hold the slots that a health check needs.
	server.SetKeepAlivesEnabled(false)
	err := server.Serve(newLimited(ctx, s.Listener, slots))
	if ctx.Err() != nil {
		err = nil
	}
	cancel()
	grace, done := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
	defer done()
	if server.Shutdown(grace) != nil {
		err = errors.Join(err, server.Close())
	}
	return err
}

// limited accepts a connection only when a slot is free, and ends with its
// context. Unlike netutil.LimitListener it leaves connections unwrapped, so
// that their peer credentials can be read.
type limited struct {
	net.Listener
	acquire func() error
	release func()
}

func newLimited(ctx context.Context, listener net.Listener, slots *semaphore.Weighted) limited {
	// Closing ends a waiting Accept. Serve closes it again, which is harmless.
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	return limited{
		Listener: listener,
		acquire:  func() error { return slots.Acquire(ctx, 1) },
		release:  func() { slots.Release(1) },
	}
}

func (l limited) Accept() (net.Conn, error) {
	if l.acquire() != nil {
		return nil, http.ErrServerClosed
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		l.release()
	}
	return conn, err
}
