package role

import (
	"errors"
	"fmt"
	"slices"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/route"
)

// Routes returns the manager of the routes. A role that has been taken must be
// given up with Release, not through the manager.
func (r *Role) Routes() *route.Manager { return r.routes }

// DropLeftover removes the routes and addresses that an earlier agent left.
func (r *Role) DropLeftover() error { return errors.Join(r.routes.Drop(), r.addresses.Drop()) }

func (r *Role) openRoutes() (err error) {
	r.routes, err = route.Open(route.Config{
		Settings: r.cfg.routeSettings(), Protocol: route.ProtocolFor(r.cfg.Port), StateDir: r.cfg.StateDir,
		Permitted: r.guard.Armed, Logger: r.cfg.Logger,
	})
	return err
}

func (c Config) routeSettings() route.Settings {
	s := route.Settings{Routes: c.Routes, Stacked: map[string][]string{}}
	for _, v := range c.Addresses {
		if name := v.Macvlan(); name != "" && !slices.Contains(s.Stacked[v.Interface], name) {
			s.Stacked[v.Interface] = append(s.Stacked[v.Interface], name)
		}
	}
	return s
}

// addRoutes holds neither routes nor addresses once the right to has run out.
func (r *Role) addRoutes() error {
	err := r.routes.Take()
	if errors.Is(err, route.ErrLapsed) {
		err = fmt.Errorf("%w: %w", address.ErrLapsed, errors.Join(err, r.addresses.Drop()))
	}
	return err
}

// withoutOldRoutes is the first step of a reload: what is to go does so before
// any address, and nothing is added yet.
func (r *Role) withoutOldRoutes(old Config) error {
	old.Routes = without(old.Routes, without(old.Routes, r.cfg.Routes))
	return r.routes.Reconfigure(old.routeSettings())
}
