// Package web serves the read-only HTTP routes: metrics, health, the role for
// load balancers, and status. All are computed from one [client.Status].
package web

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/time/rate"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/operator/httpd"
)

// Anybody who can reach the port may ask, and each question is a turn of the
// agent's event loop. These limits are far above what scrapers and load
// balancers need, and far below what could delay a heartbeat.
const (
	maxConnections    = 64
	requestsPerSecond = 100
	// answerTimeout is how long the agent gets before it counts as unhealthy.
	answerTimeout = 2 * time.Second
	writeTimeout  = 10 * time.Second
)

// StatusFunc asks the agent for its status, and gives up when ctx ends.
type StatusFunc func(ctx context.Context) (client.Status, error)

// Server serves the routes on one TCP address.
type Server struct {
	listener net.Listener
	status   StatusFunc
	pace     *rate.Limiter
	logger   *slog.Logger
}

// Listen binds address, which is host:port.
func Listen(address string, status StatusFunc, logger *slog.Logger) (*Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("http.listen: %w; free the port, or set an address that this box has", err)
	}
	return &Server{
		listener: listener, status: status, logger: logger.With("event", "http"),
		pace: rate.NewLimiter(requestsPerSecond, maxConnections),
	}, nil
}

// Addr returns the address that is bound.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Run serves until ctx ends.
func (s *Server) Run(ctx context.Context) error {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", s.withStatus(serveMetrics))
	mux.Handle("GET /v1/status", s.withStatus(serveStatus))
	mux.Handle("GET /healthz", s.withStatus(serveHealth))
	for _, role := range []client.Role{client.RoleActive, client.RoleStandby} {
		mux.Handle("GET /"+string(role), s.withStatus(serveRole(role)))
		// HAProxy's health checks use this method unless told otherwise.
		mux.Handle("OPTIONS /"+string(role), s.withStatus(serveRole(role)))
	}
	return httpd.Server{
		Listener: s.listener, Handler: mux, Logger: s.logger,
		MaxConnections: maxConnections, WriteTimeout: writeTimeout,
	}.Run(ctx)
}

// Close frees the port of a server that will not be run.
func (s *Server) Close() error { return s.listener.Close() }

type route func(http.ResponseWriter, *http.Request, client.Status)

func (s *Server) withStatus(serve route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		// With the connections bounded, so is this wait.
		if s.pace.Wait(r.Context()) != nil {
			writeLine(w, http.StatusServiceUnavailable, "the agent is stopping")
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), answerTimeout)
		defer cancel()
		status, err := s.status(ctx)
		if err != nil {
			writeLine(w, http.StatusServiceUnavailable, "the agent does not answer: "+err.Error())
			return
		}
		serve(w, r, status)
	}
}

func serveHealth(w http.ResponseWriter, _ *http.Request, _ client.Status) {
	writeLine(w, http.StatusOK, "ok")
}

func serveRole(want client.Role) route {
	return func(w http.ResponseWriter, _ *http.Request, status client.Status) {
		code := http.StatusServiceUnavailable
		if status.Role == want {
			code = http.StatusOK
		}
		writeLine(w, code, string(status.Role))
	}
}

func serveStatus(w http.ResponseWriter, _ *http.Request, status client.Status) {
	body, err := json.Marshal(status)
	if err != nil {
		writeLine(w, http.StatusInternalServerError, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(body, '\n')) // A failure means that the caller is gone.
}

func writeLine(w http.ResponseWriter, code int, line string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(code)
	_, _ = fmt.Fprintln(w, line) // A failure means that the caller is gone.
}
