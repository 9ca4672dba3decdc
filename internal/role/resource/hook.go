package resource

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/regent/regent/internal/role/hooks"
)

// Hooks is the name of the resource that on_active starts and on_standby stops.
const Hooks Name = "hooks"

type hookPair struct {
	means *Means
	plan  Plan
	term  Term
}

func (hookPair) Name() Name                { return Hooks }
func (h hookPair) Patience() time.Duration { return h.plan.HookTimeout }
func (h hookPair) configured() bool        { return len(h.plan.OnActive)+len(h.plan.OnStandby) > 0 }

func (h hookPair) Start(ctx context.Context) error {
	return h.run(ctx, h.plan.Hook(OnActive, h.plan.OnActive, hooks.Active, h.term))
}

func (h hookPair) Stop(ctx context.Context) error {
	return h.run(ctx, h.plan.Hook(OnStandby, h.plan.OnStandby, hooks.Standby, h.term))
}

func (h hookPair) run(ctx context.Context, hook Hook) error {
	return hook.RunWith(ctx, h.means.Run, h.means.Logger)
}

// HookName is a hook's name in the configuration.
type HookName string

// The commands that a supervisor runs.
const (
	BeforeActive HookName = "before_active"
	OnActive     HookName = "on_active"
	OnStandby    HookName = "on_standby"
	AfterStandby HookName = "after_standby"
	OnFault      HookName = "on_fault"
	Fence        HookName = "fence"
)

// Hook is one run of a configured command.
type Hook struct {
	Name      HookName
	Argv      []string // empty if none is configured
	Timeout   time.Duration
	Vars      hooks.Vars
	Privilege hooks.Privilege
}

// Hook describes a run of a command for a term.
func (p Plan) Hook(name HookName, argv []string, as hooks.Role, t Term) Hook {
	hook := Hook{Name: name, Argv: argv, Timeout: p.HookTimeout, Vars: p.vars(as, t)}
	if name != Fence { // It is not under "hooks".
		hook.Privilege = hooks.AsRoot(p.HooksAsRoot)
	}
	return hook
}

func (p Plan) vars(as hooks.Role, t Term) hooks.Vars {
	return hooks.Vars{Node: p.Node, Role: as, Active: t.Active, Epoch: t.Epoch, Reason: t.Reason}
}

// Run runs the hook, if one is configured, and logs the outcome.
func (h Hook) Run(ctx context.Context, logger *slog.Logger) error {
	return h.RunWith(ctx, hooks.Run, logger)
}

// RunWith is Run with another way to run the command.
func (h Hook) RunWith(ctx context.Context, run Runner, logger *slog.Logger) error {
	if len(h.Argv) == 0 {
		return nil
	}
	result, err := run(ctx, hooks.Command{Argv: h.Argv, Env: h.Vars.Environ(), Timeout: h.Timeout, Privilege: h.Privilege})
	log := logger.With("event", "hook", "epoch", h.Vars.Epoch, "hook", string(h.Name))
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
