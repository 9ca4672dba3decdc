package resource

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// unitTimeout is a little more than systemd's default of 90 s for starting or
// stopping a unit, so that the unit's own timeout normally decides.
const unitTimeout = 100 * time.Second

// UnitManager acts on systemd units, and waits for the outcome.
type UnitManager interface {
	Start(ctx context.Context, name string) error
	Stop(ctx context.Context, name string) error
	Kill(ctx context.Context, name string) error
	Active(ctx context.Context, name string) (bool, error)
}

// UnitName returns a unit's name among all parts of the role.
func UnitName(name string) Name { return Name("unit " + name) }

type unit struct {
	means *Means
	name  string
}

func (u unit) Name() Name                      { return UnitName(u.name) }
func (unit) Patience() time.Duration           { return unitTimeout }
func (u unit) Start(ctx context.Context) error { return u.change(ctx, "started", u.means.Units.Start) }
func (u unit) Stop(ctx context.Context) error  { return u.change(ctx, "stopped", u.means.Units.Stop) }
func (u unit) Kill(ctx context.Context) error  { return u.change(ctx, "killed", u.means.Units.Kill) }

func (u unit) Running(ctx context.Context) (bool, error) { return u.means.Units.Active(ctx, u.name) }

func (u unit) change(ctx context.Context, outcome string, request func(context.Context, string) error) error {
	if err := context.Cause(ctx); err != nil {
		return fmt.Errorf("unit %s was not %s: %w", u.name, outcome, err)
	}
	limited, cancel := context.WithTimeout(ctx, unitTimeout)
	defer cancel()
	err := request(limited, u.name)
	if err == nil {
		u.means.Logger.Info(fmt.Sprintf("Unit %s is %s.", u.name, outcome), "event", "role", "unit", u.name)
		return nil
	}
	if !errors.Is(ctx.Err(), context.Canceled) {
		u.means.Logger.Error(fmt.Sprintf("Unit %s could not be %s: %v", u.name, outcome, err), "event", "role", "unit", u.name)
	}
	return fmt.Errorf("unit %s could not be %s: %w", u.name, outcome, err)
}
