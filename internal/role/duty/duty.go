// Package duty runs the hooks and units that go with a change of role. The
// agent and its guard share it, so that both demote in the same way.
package duty

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/regent/regent/internal/role/hooks"
)

// UnitTimeout is a little more than systemd's default of 90 s for starting or
// stopping a unit, so that the unit's own timeout normally decides.
const UnitTimeout = 100 * time.Second

// UnitManager starts and stops systemd units, and waits for the outcome.
type UnitManager interface {
	Start(ctx context.Context, name string) error
	Stop(ctx context.Context, name string) error
}

// Name is a hook's name in the configuration.
type Name string

// The commands that a supervisor runs.
const (
	BeforeActive Name = "before_active"
	OnActive     Name = "on_active"
	OnStandby    Name = "on_standby"
	Fence        Name = "fence"
)

// Hook is one run of a configured command.
type Hook struct {
	Name    Name
	Argv    []string // empty if none is configured
	Timeout time.Duration
	Vars    hooks.Vars
	// Running, if set, is told the hook's process group, and 0 when it has ended.
	Running func(group int)
}

// Performer does the work and logs each step.
type Performer struct {
	Units  UnitManager
	Logger *slog.Logger
	// Outcome, if set, is told how each start or stop of a unit went.
	Outcome func(unit string, err error)
}

// Run runs a hook, if one is configured.
func (p Performer) Run(ctx context.Context, h Hook) error {
	if len(h.Argv) == 0 {
		return nil
	}
	result, err := hooks.Run(ctx, hooks.Command{Argv: h.Argv, Env: h.Vars.Environ(), Timeout: h.Timeout, Started: h.Running})
	if h.Running != nil {
		h.Running(0)
	}
	log := p.Logger.With("event", "hook", "epoch", h.Vars.Epoch, "hook", string(h.Name))
	switch {
	case errors.Is(err, context.Canceled):
		log.Info(fmt.Sprintf("Hook %s was cancelled.", h.Name))
	case err != nil:
		log.Error(fmt.Sprintf("Hook %s failed: %v", h.Name, err))
	case result.Output != "":
		log.Info(fmt.Sprintf("Hook %s finished in %s and printed: %s", h.Name, result.Took.Round(time.Millisecond), result.Output))
	default:
		log.Info(fmt.Sprintf("Hook %s finished in %s.", h.Name, result.Took.Round(time.Millisecond)))
	}
	if err != nil {
		return fmt.Errorf("hook %s failed: %w", h.Name, err)
	}
	return nil
}

// StartUnit starts a unit and waits until it is up.
func (p Performer) StartUnit(ctx context.Context, unit string) error {
	return p.change(ctx, unit, "started", p.Units.Start)
}

// StopUnits stops the units, last first. One failure does not hold back the rest.
func (p Performer) StopUnits(ctx context.Context, units []string) error {
	var failures []error
	for _, unit := range slices.Backward(units) {
		failures = append(failures, p.change(ctx, unit, "stopped", p.Units.Stop))
	}
	return errors.Join(failures...)
}

func (p Performer) change(ctx context.Context, unit, outcome string, request func(context.Context, string) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, UnitTimeout)
	defer cancel()
	err := request(limited, unit)
	switch {
	case err == nil:
		p.Logger.Info(fmt.Sprintf("Unit %s is %s.", unit, outcome), "event", "role", "unit", unit)
	case ctx.Err() != nil:
		return ctx.Err()
	default:
		p.Logger.Error(fmt.Sprintf("Unit %s could not be %s: %v", unit, outcome, err), "event", "role", "unit", unit)
		err = fmt.Errorf("unit %s could not be %s: %w", unit, outcome, err)
	}
	if p.Outcome != nil {
		p.Outcome(unit, err)
	}
	return err
}
