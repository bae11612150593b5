"""As much of a W&B server as it takes to receive a run, and to keep and give artifacts."""

import base64
import gzip
import hashlib
import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PROJECT = {"id": "p", "internalId": "p", "name": "fuzzyasr", "entity": {"name": "lab"}}
WHEN = "2026-01-01T00:00:00"


class StandIn(ThreadingHTTPServer):
    """It starts with `lab/fuzzyasr/model-a:v0`, which holds `checkpoint`.

    An artifact's id is its name. It can be fetched once it has been committed.
    """

    def __init__(self, checkpoint):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.downloads, self.history, self.runs, self.summary = 0, {}, set(), {}
        digest = base64.b64encode(hashlib.md5(checkpoint).digest()).decode()
        entry = {"digest": digest, "size": len(checkpoint), "birthArtifactID": "model-a"}
        policy = {"storagePolicy": "wandb-storage-policy-v1", "storagePolicyConfig": {}}
        manifest = {"version": 1, **policy, "contents": {"model.ckpt": entry}}
        self.files = {"/list/model-a": json.dumps(manifest).encode()}
        self.by_digest, self.committed = (
            {hashlib.md5(checkpoint).hexdigest(): checkpoint},
            {"model-a"},
        )

    def contents(self, name):
        """The bytes of each file of a committed artifact."""
        assert name in self.committed
        entries = json.loads(self.files[f"/list/{name}"])["contents"]
        digests = {path: base64.b64decode(entry["digest"]).hex() for path, entry in entries.items()}
        return {path: self.by_digest[digest] for path, digest in digests.items()}

    def answer(self, operation, variables):
        if operation == "ArtifactType":
            return {"project": {"artifact": None}}
        if operation == "ArtifactMembershipByName":
            name = variables["name"].removesuffix(":v0")
            found = _membership(name) if name in self.committed else None
            return {"project": {"artifactCollectionMembership": found}}
        if operation == "FetchArtifactManifest":
            file = {"directUrl": f"{self.url}/list/{variables['id']}"}
            return {"artifact": {"currentManifest": {"file": file}}}
        if operation == "UpsertBucket":
            self.runs.add(variables.get("name"))
            run = {"id": "r", "name": variables.get("name"), "project": PROJECT}
            return {"upsertBucket": {"bucket": run, "inserted": True}}
        if operation == "CreateRunFiles":
            files = [{"name": name, "uploadUrl": f"{self.url}/put"} for name in variables["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if operation == "CreateArtifact":
            name = variables["input"]["artifactCollectionName"]
            held = {"id": name, "state": "PENDING", "artifactSequence": {"latestArtifact": None}}
            return {"createArtifact": {"artifact": held}}
        if operation == "CreateArtifactManifest":
            name = variables["artifactID"]
            file = {"id": "f", "uploadUrl": f"{self.url}/list/{name}", "uploadHeaders": []}
            return {"createArtifactManifest": {"artifactManifest": {"id": name, "file": file}}}
        if operation == "CreateArtifactFiles":
            place = {"uploadUrl": f"{self.url}/put", "uploadHeaders": []}
            nodes = (
                place | {"artifact": {"id": f["artifactID"]}}
                for f in variables["input"]["artifactFiles"]
            )
            return {"createArtifactFiles": {"files": {"edges": [{"node": n} for n in nodes]}}}
        if operation == "CommitArtifact":
            self.committed.add(name := variables["artifactID"])
            return {"commitArtifact": {"artifact": {"id": name, "digest": name}}}
        viewer = {"id": "u", "entity": "lab", "username": "lab", "teams": {"edges": []}}
        return {"viewer": viewer, "serverInfo": {"features": []}}


def _membership(name):
    collection = {"__typename": "ArtifactSequence", "name": name, "project": PROJECT}
    artifact = dict.fromkeys(["description", "metadata", "historyStep", "commitHash"]) | {
        "__typename": "Artifact",
        "id": name,
        "artifactSequence": collection,
        "versionIndex": 0,
        "artifactType": {"name": "model"},
        "ttlDurationSeconds": -2,
        "ttlIsInherited": False,
        "tags": [],
        "state": "COMMITTED",
        "size": 1,
        "digest": name,
        "fileCount": 1,
        "createdAt": WHEN,
        "updatedAt": WHEN,
    }
    return {
        "__typename": "ArtifactCollectionMembership",
        "id": "m",
        "versionIndex": 0,
        "createdAt": WHEN,
        "aliases": [],
        "artifactCollection": collection,
        "artifact": artifact,
    }


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path in self.server.files:
            return self.reply(self.server.files[self.path])
        self.server.downloads += 1
        return self.reply(self.server.by_digest[re.search(r"[0-9a-f]{32}", self.path)[0]])

    def do_PUT(self):
        content = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.files[self.path] = content
        self.server.by_digest[hashlib.md5(content).hexdigest()] = content
        self.reply({})

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        body = json.loads(gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body)
        if self.path.endswith("file_stream"):
            lines = body.get("files", {}).get("wandb-history.jsonl", {"content": [], "offset": 0})
            self.server.history.update(
                enumerate(map(json.loads, lines["content"]), lines["offset"])
            )
            for line in body.get("files", {}).get("wandb-summary.json", {}).get("content", ()):
                self.server.summary = json.loads(line)
            return self.reply({})
        operation = re.search(r"(?:query|mutation)\s+(\w+)", body["query"])
        return self.reply(
            {"data": self.server.answer(operation and operation[1], body.get("variables"))}
        )

    def reply(self, content):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass
