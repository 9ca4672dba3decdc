package stream

import (
	"context"
	"errors"
	"io"
	"strings"
)

// Race calls dial for each of that many paths at once, and returns the first
// connection that is made. It cancels the other attempts and closes what they
// return. If all fail, the error has the reason for each.
func Race[Conn io.Closer](ctx context.Context, paths int, dial func(ctx context.Context, path int) (Conn, error)) (winner Conn, err error) {
	if paths == 0 {
		return winner, errors.New("the configuration here has no address for it")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type attempt struct {
		conn Conn
		err  error
	}
	attempts := make(chan attempt, paths)
	for path := range paths {
		go func() {
			conn, err := dial(ctx, path)
			attempts <- attempt{conn, err}
		}()
	}
	var failures pathErrors
	won := false
	for range paths {
		switch a := <-attempts; {
		case a.err != nil:
			failures = append(failures, a.err)
		case won:
			discard(a.conn)
		default:
			winner, won = a.conn, true
			cancel()
		}
	}
	if !won {
		return winner, failures
	}
	return winner, nil
}

// pathErrors holds one failure per path, and prints them on one line.
type pathErrors []error

func (e pathErrors) Error() string {
	texts := make([]string, len(e))
	for i, err := range e {
		texts[i] = err.Error()
	}
	return strings.Join(texts, "; ")
}

func (e pathErrors) Unwrap() []error { return e }
