package recipes

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/regent/regent/internal/testing/lab"
)

func TestHAProxy(t *testing.T) {
	t.Parallel()
	l, files := lab.Build(t, lab.Options{Hosts: 1}), printed(t, "HAProxy")
	web := l.Hosts[0]
	lab.Must(t, web.AddAddress(lab.Service, "192.0.2.21/24"))
	server := http.Server{ReadHeaderTimeout: lab.Patience, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, "asked by %s", r.RemoteAddr)
	})}
	listener := listen(t, web, ":8080")
	go func() { _ = server.Serve(listener) }()
	servedThrough := func(proxy *lab.Box) {
		t.Helper()
		lab.Must(t, lab.Wait("a page through "+proxy.Name, func() error {
			conn, err := dial(l.Client, lab.Virtual4+":80")
			if err != nil {
				return err
			}
			defer func() { _ = conn.Close() }()
			// If either fails, so does the read.
			_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
			_, _ = io.WriteString(conn, "GET / HTTP/1.0\r\n\r\n")
			if page, err := io.ReadAll(conn); !strings.Contains(string(page), "asked by "+proxy.Address(lab.Service)+":") {
				return fmt.Errorf("got %q, %w", page, err)
			}
			return nil
		}))
	}

	const haproxy = "haproxy -db -f /etc/haproxy/haproxy.cfg"
	a, b := install(t, l.A, files, "haproxy"), install(t, l.B, files, "haproxy")
	a.daemon(haproxy)
	kill := b.daemon(haproxy)
	begin(t, l)
	servedThrough(l.B)

	kill()
	lab.Must(t, l.WaitActive(l.A))
	servedThrough(l.A)

	b.daemon(haproxy)
	settles(t, l, l.A)
	lab.Must(t, l.A.Die())
	servedThrough(l.B)
	lab.Must(t, l.NeverTwoHolders())
}
