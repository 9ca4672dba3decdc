package e2e

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/regent/regent/internal/testing/lab"
)

const (
	httpAddress = "127.0.0.1:7578"
	withHTTP    = "http: {listen: '" + httpAddress + "'}"
)

// fetch asks the HTTP port of a box that has withHTTP set, from the box itself.
func fetch(t *testing.T, box *lab.Box, method, route string) (code int, body string) {
	t.Helper()
	dial := func(ctx context.Context, network, address string) (conn net.Conn, err error) {
		err = box.Do(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+httpAddress+route, nil)
	lab.Must(t, err)
	web := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: lab.Patience}
	response, err := web.Do(request)
	lab.Must(t, err)
	defer func() { lab.Must(t, response.Body.Close()) }()
	text, err := io.ReadAll(response.Body)
	lab.Must(t, err)
	return response.StatusCode, string(text)
}

// awaitSeries waits until one line of the box's metrics has all the words. The line's end is "\n".
func awaitSeries(t *testing.T, box *lab.Box, words ...string) {
	t.Helper()
	lab.Eventually(t, fmt.Sprintf("a series with %q on %s", words, box), func() bool {
		_, metrics := fetch(t, box, http.MethodGet, "/metrics")
		lines := slices.Collect(strings.Lines(metrics))
		return slices.ContainsFunc(lines, func(line string) bool { return namesAll(line, words) })
	})
}

// listenOnBox opens a TCP port on the box's network until the test ends.
func listenOnBox(t *testing.T, box *lab.Box, address string) (listener net.Listener) {
	t.Helper()
	lab.Must(t, box.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", address)
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() }) // The test may have closed it.
	return listener
}

// serveOnBox serves HTTP on the box's network until the listener is closed.
func serveOnBox(t *testing.T, box *lab.Box, address string, handler http.HandlerFunc) net.Listener {
	t.Helper()
	listener, server := listenOnBox(t, box, address), http.Server{Handler: handler, ReadHeaderTimeout: lab.Patience}
	go func() { _ = server.Serve(listener) }() // It always ends with an error.
	return listener
}
