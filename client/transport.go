package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net"
	"net/http"
	"net/url"
	"syscall"
)

// request is one call of the API; route is the part of its path after /v1/.
type request struct {
	method string
	route  string
	query  url.Values
	body   []byte
}

func get(route string, query url.Values) request {
	return request{method: http.MethodGet, route: route, query: query}
}

func remove(route string, query url.Values) request {
	return request{method: http.MethodDelete, route: route, query: query}
}

// newTransport dials for every request. That is cheap on a Unix socket, and it
// keeps "never sent" apart from "sent and not answered", which a connection
// that died while idle would blur.
func newTransport(socket string) *http.Transport {
	return &http.Transport{
		DisableKeepAlives:  true,
		DisableCompression: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, "unix", socket)
			if err != nil {
				return nil, dialError(socket, err)
			}
			return conn, nil
		},
	}
}

func dialError(socket string, err error) *Error {
	switch {
	case errors.Is(err, fs.ErrPermission):
		return &Error{ErrDenied, fmt.Sprintf("permission denied on %s; run as root, or join the socket's group and log in again", socket)}
	case errors.Is(err, fs.ErrNotExist):
		return &Error{ErrUnreachable, fmt.Sprintf("no agent is running: there is no socket %s", socket)}
	case errors.Is(err, syscall.ECONNREFUSED):
		return &Error{ErrUnreachable, fmt.Sprintf("no agent is running: nothing listens on %s", socket)}
	}
	return &Error{ErrUnreachable, fmt.Sprintf("cannot reach the agent: %v", err)}
}

// open sends req and returns the body of a successful answer.
func (c *Client) open(ctx context.Context, req request) (io.ReadCloser, error) {
	target := url.URL{Scheme: "http", Host: "regent", Path: "/v1/" + req.route, RawQuery: req.query.Encode()}
	out, err := http.NewRequestWithContext(ctx, req.method, target.String(), bytes.NewReader(req.body))
	if err != nil {
		return nil, &Error{ErrBadRequest, err.Error()}
	}
	answer, err := c.http.Do(out)
	if err != nil {
		return nil, c.explain(ctx, err)
	}
	if answer.StatusCode == http.StatusOK {
		return answer.Body, nil
	}
	defer discard(answer.Body)
	var failure Error
	if err := json.NewDecoder(answer.Body).Decode(&failure); err != nil || failure.Code == "" {
		return nil, &Error{ErrFailed, fmt.Sprintf("%s answered %q, which is not how a regent agent answers", c.socket, answer.Status)}
	}
	return nil, &failure
}

// explain turns a failure of the connection into the error that callers are promised.
func (c *Client) explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	_, malformed := errors.AsType[*json.SyntaxError](err)
	_, mistyped := errors.AsType[*json.UnmarshalTypeError](err)
	if malformed || mistyped {
		return &Error{ErrFailed, fmt.Sprintf("cannot read the answer from %s: %v", c.socket, err)}
	}
	return &Error{ErrInterrupted, fmt.Sprintf("the agent on %s closed the connection; it may have stopped or restarted", c.socket)}
}

// discard closes a body that was only read, where a failure to close loses nothing.
func discard(body io.Closer) { _ = body.Close() }

func call[T any](ctx context.Context, c *Client, req request) (T, error) {
	var none, result T
	body, err := c.open(ctx, req)
	if err != nil {
		return none, err
	}
	defer discard(body)
	if err := json.NewDecoder(body).Decode(&result); err != nil {
		return none, c.explain(ctx, err)
	}
	return result, nil
}

func post[T any](ctx context.Context, c *Client, route string, content T) (Change, error) {
	body, err := json.Marshal(content)
	if err != nil {
		return Change{}, &Error{ErrBadRequest, err.Error()}
	}
	return call[Change](ctx, c, request{method: http.MethodPost, route: route, body: body})
}

// stream yields the values of an answer that has one on each line and no end.
func stream[T any](ctx context.Context, c *Client, req request) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		body, err := c.open(ctx, req)
		if err != nil {
			yield(none, err)
			return
		}
		defer discard(body)
		for lines := json.NewDecoder(body); ; {
			var item T
			if err := lines.Decode(&item); err != nil {
				yield(none, c.explain(ctx, err))
				return
			}
			if !yield(item, nil) {
				return
			}
		}
	}
}
