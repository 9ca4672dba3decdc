package role

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/regent/regent/internal/role/address"
	"github.com/regent/regent/internal/role/guard"
	"github.com/regent/regent/internal/sys/wake"
	"github.com/regent/regent/internal/testing/lab"
)

// A puppet is the least agent that a Role needs: a process of its own, which a
// test can kill and freeze. It obeys lines on standard input and prints events.
// Its hooks and units write what they do to a diary in its working directory.

const (
	virtual4     = "192.0.2.100"
	virtual6     = "2001:db8::100"
	farewellPort = "127.0.0.1:7577" // in the puppet's namespace
	// lease is long enough that only a frozen puppet misses it.
	lease = 2 * time.Second
)

func TestMain(m *testing.M) {
	switch {
	case len(os.Args) == 2 && os.Args[1] == "guard":
		os.Exit(guard.Serve(diaryUnits{}))
	case len(os.Args) == 3 && os.Args[1] == "puppet":
		if err := runPuppet(os.Args[2]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	default:
		lab.Main(m)
	}
}

type diaryUnits struct{}

func (diaryUnits) Start(ctx context.Context, name string) error { return act(ctx, "start", name) }
func (diaryUnits) Stop(ctx context.Context, name string) error  { return act(ctx, "stop", name) }
func (diaryUnits) Kill(ctx context.Context, name string) error  { return act(ctx, "kill", name) }

func (diaryUnits) Active(_ context.Context, name string) (bool, error) {
	return exists("running-" + name), nil
}

func exists(name string) bool {
	_, err := os.Stat(name)
	return err == nil
}

// act fails if a file fail-VERB-NAME exists, and waits while hang-VERB-NAME does.
func act(ctx context.Context, verb, name string) error {
	if exists("fail-" + verb + "-" + name) {
		return errors.New("the unit failed")
	}
	err := note(verb + " " + name)
	for exists("hang-"+verb+"-"+name) && ctx.Err() == nil {
		wake.Pause(ctx, 10*time.Millisecond)
	}
	return errors.Join(err, ctx.Err())
}

func note(line string) error {
	diary, err := os.OpenFile("diary", os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(diary, line)
	return errors.Join(err, diary.Close())
}

// diaryHook notes its start, waits while a file hang-NAME exists, and fails if
// fail-NAME does.
func diaryHook(name string) []string {
	return []string{"/bin/sh", "-c", `
		echo $0 $REGENT_HOOK_ROLE $REGENT_HOOK_EPOCH $REGENT_HOOK_REASON $REGENT_HOOK_PEER >>diary
		(while [ -e hang-$0 ]; do sleep 0.02; done) & wait
		[ ! -e fail-$0 ]`, name}
}

func virtuals(prefixes ...string) (all []address.Virtual) {
	for _, p := range prefixes {
		all = append(all, address.Virtual{Prefix: netip.MustParsePrefix(p), Interface: "eth0"})
	}
	return all
}

type puppet struct {
	role *Role
	cfg  Config
	held bool // what Hold last returned
}

func runPuppet(kind string) (err error) {
	p := puppet{held: true, cfg: Config{
		Node: "a", Addresses: virtuals(virtual4+"/24", virtual6+"/64"), HookTimeout: 2 * lab.Patience,
		StateDir: ".", UnitManager: diaryUnits{}, Logger: slog.New(slog.NewTextHandler(os.Stderr, nil)),
		Notify: tell,
	}}
	if kind == full {
		p.cfg.Hooks = Hooks{BeforeActive: diaryHook("before_active"), OnActive: diaryHook("on_active"), OnStandby: diaryHook("on_standby")}
		p.cfg.Units, p.cfg.Fence = []string{"one", "two"}, diaryHook("fence")
	}
	if exists("edited") {
		p.cfg.Addresses, p.cfg.Units = virtuals(virtual4+"/24", "192.0.2.101/24"), []string{"two", "three"}
	}
	if exists("crowded") {
		for i := range 2000 {
			p.cfg.Addresses = append(p.cfg.Addresses, virtuals(fmt.Sprintf("198.18.%d.%d/16", i/250, 1+i%250))...)
		}
	}
	if exists("bounded") {
		p.cfg.StopWithin = 2 * time.Second
	}
	if p.role, err = New(p.cfg); err != nil {
		return err
	}
	all, some, err := p.role.Addresses().Present()
	if err != nil {
		return err
	}
	say("ready", strconv.FormatBool(all), strconv.FormatBool(some))
	return p.loop()
}

// tell prints an event. Of the retries that fail, which come at their own pace,
// it prints only those that a file asks for.
func tell(e Event) {
	switch {
	case e.Kind != Retried:
		say(string(e.Kind), strconv.FormatUint(e.Epoch, 10), macOrError(e.Answer.MAC, e.Err))
	case e.Err == nil:
		say("cleaned 0")
	case exists("tell-retries"):
		say("retried", oneLine(e.Err))
	}
}

func (p *puppet) loop() error {
	lines := make(chan string)
	go func() {
		defer close(lines)
		for input := bufio.NewScanner(os.Stdin); input.Scan(); {
			lines <- input.Text()
		}
	}()
	for heartbeat := time.Tick(50 * time.Millisecond); ; {
		select {
		case <-heartbeat:
			p.hold()
		case line, open := <-lines:
			if !open {
				return p.role.Close()
			}
			p.hold()
			verb, argument, _ := strings.Cut(line, " ")
			if err := p.obey(verb, argument); err != nil {
				return err
			}
		}
	}
}

func (p *puppet) hold() {
	was := p.held
	if p.held = p.role.Hold(time.Now().Add(lease)); was && !p.held {
		say("tripped")
	}
}

func (p *puppet) obey(verb, argument string) error {
	number, _ := strconv.ParseUint(argument, 10, 64) // Not every verb has one.
	t := Term{Epoch: number, Reason: "told"}
	farewell := guard.Farewell{Clean: []byte("farewell " + argument), Failed: []byte("failed " + argument), To: []netip.AddrPort{netip.MustParseAddrPort(farewellPort)}}
	switch verb {
	case "prepare":
		p.role.Prepare(t)
	case "take":
		p.role.Take(t, farewell)
		p.role.Start(t)
	case "take-only":
		p.role.Take(t, farewell)
	case "start":
		p.role.Start(t)
	case "leftover":
		say("leftover", strconv.FormatBool(p.role.Leftover()))
	case "start-failure":
		say("start-failure", p.role.StartFailure())
	case "flush":
		<-p.role.kernel.idle()
		p.role.marker.Flush(context.Background(), lab.Patience)
		say("flushed")
	case "reload":
		p.role.Reconfigure(p.cfg)
	case "remove-on_standby":
		p.cfg.Hooks.OnStandby = nil
		p.role.Reconfigure(p.cfg)
	case "take-late":
		p.role.Hold(time.Now())
		p.role.Take(t, farewell)
		<-p.role.kernel.idle()
	case "adopt":
		p.role.Adopt(t, farewell)
		p.role.Start(t)
	case "adopt-only":
		p.role.Adopt(t, farewell)
	case "reappoint":
		p.role.Reappoint(t, farewell)
		p.role.Start(t)
	case "farewell":
		p.role.SetFarewell(farewell)
		<-p.role.kernel.idle()
		say("set")
	case "drop":
		p.role.Release(t)
	case "fence":
		p.role.Fence(context.Background(), "b", t)
	case "probe":
		p.role.Addresses().Probe()
	case "stop-units":
		p.role.StopDuties()
	case "clear":
		say("cleared", macOrError(nil, p.role.Addresses().Drop()))
	case "problems":
		say(append([]string{"problems"}, p.role.Problems()...)...)
	case "reconfigure":
		p.cfg.Addresses, p.cfg.Units = virtuals(virtual4+"/24", "192.0.2.101/24"), []string{"two", "three"}
		p.role.Reconfigure(p.cfg)
	case "restart":
		if err := p.role.Park(time.Duration(number)*time.Second, lab.Patience); err != nil {
			say("unparked")
			break
		}
		return syscall.Exec(os.Args[0], os.Args, os.Environ())
	default:
		return errors.New("unknown command " + verb)
	}
	return nil
}

func macOrError(mac net.HardwareAddr, err error) string {
	switch {
	case errors.Is(err, ErrCancelled):
		return "cancelled"
	case err != nil:
		return "failed"
	default:
		return mac.String()
	}
}

func say(words ...string) { fmt.Println(strings.TrimSpace(strings.Join(words, " "))) }
