// Package nodeagent is the daemon behind `regent follow`: a follower with the
// local API, the HTTP routes, the on_change hook, reload and systemd around it.
package nodeagent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"github.com/regent/regent/client"
	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/data/documents"
	"github.com/regent/regent/internal/fleet/follower"
	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/operator/api"
	"github.com/regent/regent/internal/operator/web"
	"github.com/regent/regent/internal/sys/statefile"
	"github.com/regent/regent/internal/sys/wake"
	"github.com/regent/regent/systemd"
)

// Options say how the agent runs.
type Options struct {
	// Config is that of a managed node. Load reads it again for a reload.
	Config  *config.Config
	Load    func() (*config.Config, error)
	Version string
	Stderr  io.Writer
}

// agent is the [api.Backend] of a managed node.
type agent struct {
	api.Unsupported
	options  Options
	startID  string
	notifier *systemd.Notifier
	output   *logging.Log
	hub      api.Hub
	log      *slog.Logger
	store    *documents.Store
	follower *follower.Follower

	reloading   sync.Mutex
	cfg         atomic.Pointer[config.Config]
	followed    wake.Signal
	hookProblem atomic.Pointer[string]
}

// Run runs the agent until ctx ends. SIGHUP reloads.
func Run(ctx context.Context, options Options) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	cfg := options.Config
	a := &agent{options: options, startID: rand.Text(), notifier: systemd.NewNotifier(), followed: wake.New()}
	a.cfg.Store(cfg)
	a.output = logging.New(logging.Config{Level: cfg.Log.Level, Format: logging.Format(cfg.Log.Format)}, options.Stderr)
	defer a.output.Close()
	a.log = a.hub.Tee(a.output.Logger())

	// A directory of its own keeps a box that was a supervisor from mixing the two states.
	dir := filepath.Join(cfg.StateDir, "follower")
	lock, err := statefile.LockDirectory(dir)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	if a.store, err = documents.Open(dir); err != nil {
		return err
	}
	defer func() { _ = a.store.Close() }() // All writes are on disk already.
	servers, err := a.listen(cfg)
	if err == nil {
		a.follower, err = follower.New(follower.Config{
			Cluster: cfg.Cluster, Name: cfg.Node, Supervisors: cfg.Supervisors, Port: cfg.Port, Keys: cfg.NodeKeys,
			StateDir: dir, Store: a.store, Logger: a.log, OnChange: a.followed.Raise,
		})
	}
	if err != nil {
		for _, s := range servers {
			err = errors.Join(err, s.Close())
		}
		return err
	}
	return a.serve(ctx, servers, hangups)
}

// server is a listener that has yet to run.
type server interface {
	Run(context.Context) error
	Close() error
}

// listen returns those that it has opened, also beside an error.
func (a *agent) listen(cfg *config.Config) ([]server, error) {
	local, err := api.Listen(cfg.Socket, a, a.log)
	if err != nil {
		return nil, err
	}
	if cfg.HTTP.Listen == "" {
		return []server{local}, nil
	}
	routes, err := web.Listen(cfg.HTTP.Listen, a.Status, a.log)
	if err != nil {
		return []server{local}, err
	}
	return []server{local, routes}, nil
}

func (a *agent) serve(ctx context.Context, servers []server, hangups <-chan os.Signal) error {
	cfg := a.cfg.Load()
	a.log.Info(fmt.Sprintf("Regent %s runs as managed node %s of %s.", a.options.Version, cfg.Node, cfg.Cluster), "event", "role")
	a.warn(cfg)
	group, ctx := errgroup.WithContext(ctx)
	for _, s := range servers {
		group.Go(func() error { return s.Run(ctx) })
	}
	group.Go(func() error { a.follower.Run(ctx, a.alive); return nil })
	group.Go(func() error { a.runHooks(ctx); return nil })
	a.notifier.Ready()
	for {
		select {
		case <-hangups:
			_, _ = a.Reload(ctx, "SIGHUP") // It logs the outcome.
		case <-ctx.Done():
			a.notifier.Stopping()
			return group.Wait()
		}
	}
}

// alive is called from the follower's loop.
func (a *agent) alive() {
	a.notifier.Alive()
	a.notifier.Status(a.follower.Summary())
}

// Reload keeps the old settings if the new ones have a fault.
func (a *agent) Reload(_ context.Context, by string) (client.Reloaded, error) {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	a.notifier.Reloading()
	defer a.notifier.Ready()
	read, err := a.options.Load()
	if err != nil {
		a.log.Error(fmt.Sprintf("The old configuration stays: %v", err), "event", "config", "by", by)
		return client.Reloaded{}, api.BadRequest("%v", err)
	}
	running := a.cfg.Load()
	next := config.Reloaded(running, read)
	if err := a.follower.SetKeys(next.NodeKeys); err != nil {
		return client.Reloaded{}, err
	}
	a.cfg.Store(next)
	a.output.SetLevel(next.Log.Level)
	done := client.Reloaded{Change: client.Change{Message: "Reloaded " + next.Path + "."}, NeedsRestart: config.NeedsRestart(running, read)}
	a.log.Info(done.Message, "event", "config", "by", by)
	if len(done.NeedsRestart) > 0 {
		a.log.Warn("These settings change only with a restart: "+strings.Join(done.NeedsRestart, ", ")+".", "event", "config", "by", by)
	}
	done.Warnings = a.warn(read)
	return done, nil
}

// warn logs the configuration's warnings, and returns them.
func (a *agent) warn(cfg *config.Config) (warnings []string) {
	for _, warning := range cfg.Warnings {
		warnings = append(warnings, warning.String())
		a.log.Warn(warning.String(), "event", "config")
	}
	return warnings
}
