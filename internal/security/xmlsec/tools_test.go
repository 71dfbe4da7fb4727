package xmlsec

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

func file(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(0, os.WriteFile(path, content, 0o600))
	return path
}

func run(t *testing.T, tool string, arguments ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command(testenv.Tool(t, tool), arguments...)
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, &complaints)
	}
	return out
}

func sameInfo(t *testing.T, document []byte) {
	t.Helper()
	got, err := mcxml.DecodeInfo(document)
	if diff := cmp.Diff(info, got); err != nil || diff != "" {
		t.Errorf("%v %s\n%s", err, diff, document)
	}
}

func TestXMLSecDecryptsOurs(t *testing.T) {
	document := protect(Confidentiality, infoPart)[0].Content
	for range bytes.Count(document, []byte("<EncryptedData")) { // it takes one at a time
		document = run(t, "xmlsec1", "--decrypt", "--aeskey:"+ours.name(), file(t, ours.cipher.Reveal()), file(t, document))
	}
	sameInfo(t, bytes.ReplaceAll(document, []byte(`"Encrypted"`), []byte(`"Normal"`)))
}

func TestWeDecryptXMLSecs(t *testing.T) {
	template := `<x:EncryptedData xmlns:x="` + nsEncryption + `" Type="` + nsEncryption + `Content">
		<x:EncryptionMethod Algorithm="` + algAES128GCM + `"/>
		<ds:KeyInfo xmlns:ds="` + nsSignature + `"><ds:KeyName>MAAAAQ==</ds:KeyName></ds:KeyInfo>
		<x:CipherData><x:CipherValue/></x:CipherData></x:EncryptedData>`
	p := infoPart
	for _, name := range []string{"mcdata-access-token", "mcdata-request-uri", "mcdata-calling-user-id", "alert-ind", "mcdata-client-id"} {
		p = replaced(p, name+` type="Normal"`, name+` type="Encrypted"`)
		p.Content = run(t, "xmlsec1", "--encrypt", "--aeskey:MAAAAQ==", file(t, ours.cipher.Reveal()),
			"--xml-data", file(t, p.Content), "--node-xpath", "//*[local-name()='"+name+"']", file(t, []byte(template)))
	}
	sameInfo(t, must(through(Unprotect, []bodies.Part{p}, with(Confidentiality)))[0].Content)
}

func TestXMLSecVerifiesOurs(t *testing.T) {
	sent := protect(both, listPart, infoPart)
	for i, p := range sent[:2] {
		run(t, "xmlsec1", "--verify", "--hmackey:"+ours.name(), file(t, ours.signing.Reveal()),
			"--url-map:cid:"+p.ID, file(t, p.Content), "--node-xpath", fmt.Sprintf("/*/*[%d]", i+1), file(t, sent[2].Content))
	}
}

// awkwardSignedInfo has what canonicalisation must put right.
func awkwardSignedInfo(algorithm, declarations string) string {
	return `<SignedInfo  Id='a&#9;"b' xmlns="` + nsSignature + `" ` + declarations + `>
		<!-- note --><CanonicalizationMethod Algorithm='` + algorithm + `'/>
		<ds:SignatureMethod xmlns:ds="` + nsSignature + `" Algorithm="` + algHMACSHA256 + `" />
		<Reference URI="cid:info@vendor" Id="&lt;>&amp;é"><DigestMethod Algorithm="` + algSHA256 + `"/><DigestValue/></Reference>
	</SignedInfo>`
}

const (
	c14n          = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	c14n11        = "http://www.w3.org/2006/12/xml-c14n11"
	c14nExclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	inherited     = `xmlns:unused="urn:unused" xmlns:ds="` + nsSignature + `"`
)

func signaturesAround(signedInfo string) []byte {
	return []byte(`<signatures xmlns="` + nsSignatures + `" ` + inherited + `><ds:Signature>` + signedInfo +
		`<ds:SignatureValue/><ds:KeyInfo><ds:KeyName>MAAAAQ==</ds:KeyName></ds:KeyInfo></ds:Signature></signatures>`)
}

func TestWeVerifyXMLSecs(t *testing.T) {
	p := infoPart
	p.ID = "info@vendor"
	for _, algorithm := range []string{c14n, c14n + "#WithComments", c14n11, c14nExclusive} {
		signed := run(t, "xmlsec1", "--sign", "--hmackey:MAAAAQ==", file(t, ours.signing.Reveal()),
			"--url-map:cid:"+p.ID, file(t, p.Content), file(t, signaturesAround(awkwardSignedInfo(algorithm, ""))))
		if _, err := through(Unprotect, []bodies.Part{p, {Type: TypeSignatures, Content: signed}}, with(Integrity)); err != nil {
			t.Errorf("%s: %v", algorithm, err)
		}
	}
}

func TestCanonicalFormIsXMLLints(t *testing.T) {
	compare := func(flag string, signatures []byte, alone string) {
		got := must(canonical(child(must(parse(signatures)), "Signature", "SignedInfo")))
		if want := run(t, "xmllint", "--nonet", flag, file(t, []byte(alone))); !bytes.Equal(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", flag, got, want)
		}
	}
	for flag, algorithm := range map[string]string{ // xmllint keeps comments
		"--c14n": c14n + "#WithComments", "--c14n11": c14n11 + "#WithComments", "--exc-c14n": c14nExclusive + "WithComments",
	} {
		compare(flag, signaturesAround(awkwardSignedInfo(algorithm, "")), awkwardSignedInfo(algorithm, inherited))
	}
	signatures := protect(Integrity, infoPart)[1].Content
	_, content, _ := strings.Cut(string(signatures), "<SignedInfo>")
	content, _, _ = strings.Cut(content, "<SignatureValue>")
	compare("--c14n", signatures, `<SignedInfo xmlns="`+nsSignature+`">`+content)
}
