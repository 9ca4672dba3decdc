package unitproxy_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/regent/regent/internal/config"
	"github.com/regent/regent/internal/sys/unitproxy"
)

// recorder notes what it is told to do. systemd itself is used in make test-vm.
type recorder chan string

func (r recorder) Start(ctx context.Context, unit string) error {
	r <- "start " + unit
	if unit == "slow.service" {
		<-ctx.Done()
		r <- "withdrawn"
	}
	return ctx.Err()
}

func (r recorder) Stop(ctx context.Context, unit string) error {
	r <- "stop " + unit
	if unitproxy.Client(ctx) != uint32(os.Getpid()) {
		return errors.New("the client is unknown")
	}
	return nil
}

func (r recorder) Kill(_ context.Context, unit string) error {
	r <- "kill " + unit
	return errors.New("it is\nstuck")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve listens as systemd does, and returns a function that writes the configuration.
func serve(t *testing.T) (socket string, done recorder, configure func(string)) {
	dir := t.TempDir()
	socket, done = filepath.Join(dir, "s"), make(recorder, 10)
	path := filepath.Join(dir, "regent.yaml")
	server := unitproxy.Server{Manager: done, Listed: func() ([]string, error) { return config.Units(path) }, Memory: t.TempDir()}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	go func() {
		for conn, err := listener.AcceptUnix(); err == nil; conn, err = listener.AcceptUnix() {
			file, err := conn.File()
			if err := errors.Join(err, conn.Close(), server.Serve(context.Background(), file), file.Close()); err != nil {
				done <- err.Error()
			}
		}
	}()
	return socket, done, func(content string) { must(t, os.WriteFile(path, []byte(content), 0o600)) }
}

func TestOnlyUnitsThatWereListedAreGranted(t *testing.T) {
	socket, done, configure := serve(t)
	for _, step := range []struct {
		file      string
		verb      unitproxy.Verb
		unit      string
		done, err string
	}{
		{"units: [frr]", unitproxy.Start, "frr.service", "start frr.service", ""},
		{"units: [frr]", unitproxy.Kill, "frr.service", "kill frr.service", `it is\nstuck`},
		{"units: [frr]", unitproxy.Start, "backup.service", "", "not granted"},
		{"units: [frr]", unitproxy.Stop, ".", "", "not granted"},
		{"units: [frr]", "mask", "frr.service", "", "only start, stop and kill"},
		{"units: []", unitproxy.Stop, "frr.service", "stop frr.service", ""},
		{"units: [half", unitproxy.Start, "frr.service", "start frr.service", ""},
		{"units: [half", unitproxy.Start, "half.service", "", "regent.yaml"},
	} {
		configure(step.file)
		err := unitproxy.Ask(t.Context(), socket, step.verb, step.unit)
		var got string
		if len(done) > 0 {
			got = <-done
		}
		if got != step.done || (err == nil) != (step.err == "") || err != nil && !strings.Contains(err.Error(), step.err) {
			t.Errorf("%+v: did %q, error %v", step, got, err)
		}
	}
}

func TestAbandonedStartIsWithdrawnBeforeAskReturns(t *testing.T) {
	socket, done, configure := serve(t)
	configure("units: [slow]")
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-done
		cancel()
	}()
	if err := unitproxy.Ask(ctx, socket, unitproxy.Start, "slow.service"); !errors.Is(err, context.Canceled) || len(done) != 1 {
		t.Errorf("error %v, with %d withdrawals", err, len(done))
	}
}

func TestAbsentServerIsToldApart(t *testing.T) {
	if err := unitproxy.Ask(t.Context(), filepath.Join(t.TempDir(), "s"), unitproxy.Stop, "frr.service"); !errors.Is(err, unitproxy.ErrAbsent) {
		t.Errorf("got %v", err)
	}
}
