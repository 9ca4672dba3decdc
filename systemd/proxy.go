package systemd

import (
	"context"
	"errors"
	"fmt"

	"github.com/godbus/dbus/v5"

	"github.com/regent/regent/internal/sys/unitproxy"
)

// orProxy repeats through regent-units.socket a request that systemd has turned
// down. Any refusal may be polkit's: when it is too old, absent or being shut
// down, systemd passes on whatever error the bus gave it.
func orProxy(ctx context.Context, verb unitproxy.Verb, name string, failure error) error {
	refusal, refused := errors.AsType[dbus.Error](failure)
	if !refused || refusal.Name == noSuchUnit || unitproxy.Client(ctx) != 0 {
		return failure
	}
	err := unitproxy.Ask(ctx, unitproxy.Socket, verb, name)
	if errors.Is(err, unitproxy.ErrAbsent) && denied(failure) {
		return fmt.Errorf("%w (regent-units.socket must be started, or polkit must be installed with regent's rule; see regent check)", failure)
	} else if errors.Is(err, unitproxy.ErrAbsent) {
		return failure
	}
	return err
}

// denied reports whether err is about the caller's rights.
func denied(err error) bool {
	refusal, _ := errors.AsType[dbus.Error](err)
	return refusal.Name == "org.freedesktop.DBus.Error.AccessDenied" ||
		refusal.Name == "org.freedesktop.DBus.Error.InteractiveAuthorizationRequired"
}
