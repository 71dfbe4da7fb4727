package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"os"
	"path/filepath"
	"strings"

	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

var fileOrders = []clientOrder{
	{"file", "TO PATH [mandatory]", "send a file by way of HTTP", sendingFile(false)},
	{"stream", "TO PATH [mandatory|PRIORITY]", "send a file over MSRP", sendingFile(true)},
	{"fetch", "[PATH]", "download the last file, into a new one", ofFile((*terminal).fetch)},
	{"decline", "", "reject it", ofFile(func(_ *terminal, ctx context.Context, o *client.Offer, _ string) error { return o.Decline(ctx) })},
	{"later", "", "defer it", ofFile(func(_ *terminal, ctx context.Context, o *client.Offer, _ string) error { return o.Defer(ctx) })},
	{"deferred", "", "list the deferred files", (*terminal).deferred},
	{"withdraw", "[STEP]", "end the last file's availability over HTTP", ofFile((*terminal).withdraw)},
}

func sendingFile(mediaPlane bool) func(*terminal, context.Context, recipient, string) error {
	return func(t *terminal, ctx context.Context, to recipient, rest string) (err error) {
		path, manner := cutWord(rest)
		f := client.File{Name: filepath.Base(path), MediaPlane: mediaPlane, Mandatory: manner == "mandatory"}
		f.Type, _, _ = strings.Cut(mime.TypeByExtension(filepath.Ext(path)), ";")
		if f.Invitation, err = to.invitation(strings.TrimPrefix(manner, "mandatory")); err != nil {
			return err
		}
		content, err := os.Open(path)
		if err != nil {
			return err
		}
		defer content.Close()
		f.Content = content
		offer, err := t.client.SendFile(ctx, f)
		if err == nil {
			t.show(fmt.Sprintf("file %.8s accepted", offer.Key.Message))
			t.setFile(offer)
		}
		return err
	}
}

func (t *terminal) setFile(o *client.Offer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.file = o
}

// ofFile makes a command of the file that was last sent, offered or listed.
func ofFile(run func(*terminal, context.Context, *client.Offer, string) error) func(*terminal, context.Context, recipient, string) error {
	return func(t *terminal, ctx context.Context, _ recipient, rest string) error {
		t.mu.Lock()
		offer := t.file
		t.mu.Unlock()
		if offer == nil {
			return errors.New("no file has been sent or offered")
		}
		return run(t, ctx, offer, rest)
	}
}

// fetch never uses the sender's name for the file. Without a path it uses the
// message ID in the --downloads folder, or else only checks the file.
func (t *terminal) fetch(ctx context.Context, o *client.Offer, path string) (err error) {
	if path == "" && t.downloads != "" {
		path = filepath.Join(t.downloads, o.Key.Message.String())
	}
	outcome := "checked and discarded"
	if path == "" {
		err = o.Download(ctx, io.Discard)
	} else {
		outcome, err = "saved as "+path, save(ctx, o, path)
	}
	if err == nil {
		t.note(fmt.Sprintf("file %.8s downloaded, %s", o.Key.Message, outcome))
	}
	return err
}

func save(ctx context.Context, o *client.Offer, path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(o.Download(ctx, file), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

// fetchMandatory is TS 24.282 10.2.1.2.2.
func (t *terminal) fetchMandatory(ctx context.Context, o *client.Offer) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	if err := t.fetch(ctx, o, ""); err != nil {
		t.note(client.Event{Kind: client.Trouble, Err: err}.String())
	}
}

func (t *terminal) deferred(ctx context.Context, _ recipient, _ string) error {
	offers, err := t.client.Deferred(ctx)
	if err != nil {
		return err
	}
	t.show(fmt.Sprintf("deferred files: %d", len(offers)))
	for _, o := range offers {
		t.show(client.Event{Kind: client.FileOffer, From: o.From, Group: o.Group, Key: o.Key, Offer: o}.String())
		t.setFile(o)
	}
	return nil
}

func (*terminal) withdraw(ctx context.Context, o *client.Offer, word string) error {
	if word == "" {
		return o.Terminate(ctx, tlv.TerminationRequest, 0)
	}
	step, known := releaseSteps[word]
	if !known {
		return errStep
	}
	return o.Terminate(ctx, step.file, step.verdict)
}
