package checks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/regent/regent/internal/role/hooks"
)

// bodyLimit is how much of an HTTP answer is read: enough to notice a server
// that hangs after its headers, and harmless if the URL is a large file.
const bodyLimit = 64 << 10

// Check is one service check. Exactly one of Command, HTTP, TCP, Unit and Process is set.
type Check struct {
	Name    string
	Command []string // passes on exit status 0
	HTTP    string   // a URL; passes on a status from 200 to 399
	TCP     string   // host:port; passes if it accepts a connection
	Unit    string   // a systemd unit; passes while it is active
	Process string   // a name; passes while a process of that name lives

	Interval time.Duration // from the start of one run to the next; zero means 1 s
	Timeout  time.Duration // a run that takes longer fails and is ended; zero means 1 s
	// Fall failures in a row make the check fail, and Rise successes in a row
	// make it pass again. Zero means 1.
	Fall, Rise int
	// ActiveOnly limits the check to the active supervisor.
	ActiveOnly bool
	// AsRoot has Command run as root.
	AsRoot bool
}

func (c Check) withDefaults() Check {
	c.Interval, c.Timeout = cmp.Or(c.Interval, time.Second), cmp.Or(c.Timeout, time.Second)
	c.Fall, c.Rise = max(c.Fall, 1), max(c.Rise, 1)
	return c
}

func (c Check) equal(o Check) bool {
	return c.Name == o.Name && slices.Equal(c.Command, o.Command) && c.HTTP == o.HTTP && c.TCP == o.TCP &&
		c.Unit == o.Unit && c.Process == o.Process && c.Interval == o.Interval && c.Timeout == o.Timeout &&
		c.Fall == o.Fall && c.Rise == o.Rise && c.ActiveOnly == o.ActiveOnly && c.AsRoot == o.AsRoot
}

// UnitActive asks systemd whether a unit is active. It must return when ctx ends.
type UnitActive func(ctx context.Context, name string) (bool, error)

// run runs the check once, and returns why it failed.
func (c Check) run(ctx context.Context, unitActive UnitActive, processes *tracker) error {
	if len(c.Command) > 0 {
		_, err := hooks.Run(ctx, hooks.Command{Argv: c.Command, Timeout: c.Timeout, Privilege: hooks.AsRoot(c.AsRoot)})
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	var subject string
	var err error
	switch {
	case c.HTTP != "":
		subject, err = redacted(c.HTTP), get(ctx, c.HTTP)
	case c.TCP != "":
		subject, err = c.TCP, connect(ctx, c.TCP)
	case c.Unit != "":
		subject, err = c.Unit, askSystemd(ctx, unitActive, c.Unit)
	case c.Process != "":
		subject, err = c.Process, processes.look(ctx, c.Process)
	default:
		return errors.New("there is nothing to check; set one of command, http, tcp, unit and process")
	}
	if err == nil {
		return nil
	}
	if deadline, _ := ctx.Deadline(); !time.Now().Before(deadline) {
		return fmt.Errorf("%s: timed out after %s", subject, c.Timeout)
	}
	return fmt.Errorf("%s: %w", subject, withoutAddresses(err))
}

// get judges the URL itself, on a new connection: it uses no proxy and follows
// no redirect, either of which could let another host answer for this one.
func get(ctx context.Context, address string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	request.Header.Set("User-Agent", "regent")
	client := http.Client{
		Transport: &http.Transport{
			DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: bodyLimit,
			// A transport lets a dial or handshake outlive its request.
			DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, network, address)
				if err == nil {
					context.AfterFunc(ctx, func() { _ = conn.Close() }) // It is usually closed already.
				}
				return conn, err
			},
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	if code := response.StatusCode; code < http.StatusOK || code >= http.StatusBadRequest {
		err = fmt.Errorf("answered %d %s", code, http.StatusText(code))
	} else {
		_, err = io.Copy(io.Discard, io.LimitReader(response.Body, bodyLimit))
	}
	return cmp.Or(err, response.Body.Close())
}

func connect(ctx context.Context, address string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}

func askSystemd(ctx context.Context, unitActive UnitActive, name string) error {
	if unitActive == nil {
		return errors.New("systemd cannot be asked")
	}
	active, err := unitActive(ctx, name)
	if err == nil && !active {
		return errors.New("the unit is not active")
	}
	return err
}

// redacted returns a URL without its password and query, which may be secret.
func redacted(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return "the URL"
	}
	u.RawQuery = ""
	return u.Redacted()
}

// withoutAddresses drops the wrappers that repeat the URL or name the local
// port, which differs on every run.
func withoutAddresses(err error) error {
	if wrapper, ok := errors.AsType[*net.OpError](err); ok {
		return wrapper.Err
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		return wrapper.Err
	}
	return err
}
