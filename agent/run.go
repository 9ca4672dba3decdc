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
	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/sys/alarm"
	"github.com/regent/regent/internal/sys/realtime"
	"github.com/regent/regent/systemd"
)

// Options say where an agent gets its settings.
type Options struct {
	// Load is for the regent command, which lays its flags over the file. Other
	// programs leave it nil.
	Load    func() (*config.Config, error)
	Version string
	// ConfigFile is read at the start and for each reload, unless Load is set.
	// Empty means /etc/regent/regent.yaml.
	ConfigFile string
}

// Run runs a supervisor's or a witness's agent until ctx ends, and then hands
// the role over or parks it. On `regent restart` it replaces the process.
//
// A supervisor starts its guard by running the calling program again, with the
// one argument "guard". That must lead to Run too, which then does not return.
func Run(ctx context.Context, options Options) error {
	guard.ExitIfCalledFor()
	if options.Load == nil {
		options.Load = func() (*config.Config, error) { return config.Load(options.ConfigFile, config.Overrides{}) }
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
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
	realtime.Pin()
	wake, err := alarm.New()
	if err != nil {
		return err
	}
	defer func() { _ = wake.Close() }() // nothing is buffered
	output := logging.New(logConfig(cfg), os.Stderr)
	a := newAgent(options, cfg, output, notifier, binary, wake)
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
	a.services.start(a.findLatePaths)
	defer context.AfterFunc(ctx, func() { a.mail.post(stop{}) })()
	a.loop()
	a.depart()
	return nil
}
