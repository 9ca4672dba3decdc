// Command embedder runs an agent as another module would: with no internal package.
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/regent/regent/agent"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	err := agent.Run(ctx, agent.Options{ConfigFile: os.Args[len(os.Args)-1], Version: "embedded"})
	if stop(); err != nil {
		log.Fatal(err)
	}
}
