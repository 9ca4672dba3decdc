//go:build compat

package compat

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/regent/regent/internal/testing/lab"
)

const httpAddress = "127.0.0.1:9577"

// An answer is what came back from a route. That of a stream has only its first line.
type answer struct {
	code            int
	mediaType, body string
}

// request asks a route on a box's socket (network "unix") or HTTP port ("tcp"), and waits out a restart.
func (c *cluster) request(box *lab.Box, network, method, path string) (a answer) {
	c.t.Helper()
	address := map[string]string{"unix": box.Socket, "tcp": httpAddress}[network]
	dial := func(ctx context.Context, _, _ string) (conn net.Conn, err error) {
		err = box.Do(func() (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
	web := http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}, Timeout: lab.Patience}
	c.must(lab.Wait(method+" "+path+" on "+box.Name, func() error {
		// The body is no JSON, so that a route that takes one changes nothing.
		request, err := http.NewRequestWithContext(c.t.Context(), method, "http://regent"+path, strings.NewReader("{"))
		if err != nil {
			return err
		}
		response, err := web.Do(request)
		if err != nil {
			return err
		}
		a.code = response.StatusCode
		a.mediaType, _, _ = strings.Cut(response.Header.Get("Content-Type"), ";")
		if a.mediaType == "application/x-ndjson" {
			a.body, err = bufio.NewReader(response.Body).ReadString('\n')
		} else {
			var body []byte
			body, err = io.ReadAll(response.Body)
			a.body = string(body)
		}
		return errors.Join(err, response.Body.Close())
	}))
	return a
}

// addRoute notes how a route answers, unless it answers just like one that does not exist.
func (f facts) addRoute(c *cluster, box *lab.Box, network, method, path string) (exists bool) {
	c.t.Helper()
	const suffix = "-absent"
	absent := c.request(box, network, method, path+suffix)
	absent.body = strings.ReplaceAll(absent.body, suffix, "")
	a := c.request(box, network, method, path)
	if a == absent || a.code == http.StatusMethodNotAllowed {
		return false
	}
	route := fmt.Sprintf("%s %s over %s on %s", method, path, network, box)
	f.add("%s answers %d as %s", route, a.code, a.mediaType)
	if strings.HasSuffix(a.mediaType, "json") && a.body != "" {
		f.addFields(c.t, route, a.body)
	}
	return true
}
