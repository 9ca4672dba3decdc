// Package agent is the cluster controller: the process that `regent run` is.
//
// One event loop owns all state; events.go lists what can happen to it. It
// passes what the monitor, the peers and the operators say to the driver of the
// pure election. The driver's calls go through box.go to parts that may block:
// the role, the monitor, the disk. Those answer with events, so the loop itself
// waits for nothing but the next one.
package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/logging"
	"github.com/regent/regent/internal/sys/realtime"
	"github.com/regent/regent/systemd"
)

// Options say where an agent gets its settings. The package serves the regent
// command; other programs talk to a running agent with package client.
type Options struct {
	// Load reads the configuration, at the start and for each reload.
	Load    func() (*config.Config, error)
	Version string
}

// Run runs a supervisor's or a witness's agent until ctx ends, and then hands
// the role over or parks it. On `regent restart` it replaces the process.
func Run(ctx context.Context, options Options) error {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	realtime.Pin()
	realtime.Calm()
	notifier := systemd.NewNotifier()
	binary, err := os.Executable()
	if err != nil {
		return fmt.Errorf("cannot find this program's file: %w", err)
	}
	cfg, err := options.Load()
	if err != nil {
		return err
	}
	output := logging.New(logConfig(cfg), os.Stderr)
	a := newAgent(options, cfg, output, notifier, binary)
	err = a.run(ctx, hangups)
	output.Close()
	if err != nil || !a.restarting || ctx.Err() != nil {
		return err
	}
	// An ignored signal stays ignored across exec, until the new agent asks for it.
	signal.Ignore(syscall.SIGHUP)
	return fmt.Errorf("cannot restart as %s: %w", binary, syscall.Exec(binary, os.Args, notifier.Environ()))
}

func (a *agent) run(ctx context.Context, hangups <-chan os.Signal) (err error) {
	defer func() { err = errors.Join(err, a.services.stop()) }()
	contents, err := a.open()
	if err != nil {
		return err
	}
	leftover, err := a.findLeftover(contents.Parting)
	if err != nil {
		return err
	}
	if !a.awaitMeasurements(ctx) {
		return nil
	}
	rehearse()
	realtime.Warm()
	a.begin(contents, leftover)
	a.services.start(func(running context.Context) error { return a.reloadOn(running, hangups) })
	defer context.AfterFunc(ctx, func() { a.mail.post(stop{}) })()
	a.loop()
	a.depart()
	return nil
}
