"""As much of a W&B server as it takes to fetch one artifact and to receive a run."""

import base64
import gzip
import hashlib
import json
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PROJECT = {"id": "p", "internalId": "p", "name": "fuzzyasr", "entity": {"name": "lab"}}
WHEN = "2026-01-01T00:00:00"


class StandIn(ThreadingHTTPServer):
    """It has `lab/fuzzyasr/model-a:v0`, which holds `checkpoint`."""

    def __init__(self, checkpoint):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.checkpoint, self.downloads, self.history, self.runs = checkpoint, 0, {}, set()

    def manifest(self):
        digest = base64.b64encode(hashlib.md5(self.checkpoint).digest()).decode()
        entry = {"digest": digest, "size": len(self.checkpoint), "birthArtifactID": "a"}
        policy = {"storagePolicy": "wandb-storage-policy-v1", "storagePolicyConfig": {}}
        return {"version": 1, **policy, "contents": {"model.ckpt": entry}}

    def answer(self, operation, variables):
        if operation == "ArtifactMembershipByName":
            found = _membership() if variables["name"] == "model-a:v0" else None
            return {"project": {"artifactCollectionMembership": found}}
        if operation == "FetchArtifactManifest":
            return {"artifact": {"currentManifest": {"file": {"directUrl": f"{self.url}/list"}}}}
        if operation == "UpsertBucket":
            self.runs.add(variables.get("name"))
            run = {"id": "r", "name": variables.get("name"), "project": PROJECT}
            return {"upsertBucket": {"bucket": run, "inserted": True}}
        if operation == "CreateRunFiles":
            files = [{"name": name, "uploadUrl": f"{self.url}/put"} for name in variables["files"]]
            return {"createRunFiles": {"runID": "r", "uploadHeaders": [], "files": files}}
        if operation == "CreateArtifact":
            held = {"id": "a", "state": "COMMITTED", "artifactSequence": {"latestArtifact": None}}
            return {"createArtifact": {"artifact": held}}
        viewer = {"id": "u", "entity": "lab", "username": "lab", "teams": {"edges": []}}
        return {"viewer": viewer, "serverInfo": {"features": []}}


def _membership():
    collection = {"__typename": "ArtifactSequence", "name": "model-a", "project": PROJECT}
    artifact = dict.fromkeys(["description", "metadata", "historyStep", "commitHash"]) | {
        "__typename": "Artifact",
        "id": "a",
        "artifactSequence": collection,
        "versionIndex": 0,
        "artifactType": {"name": "model"},
        "ttlDurationSeconds": -2,
        "ttlIsInherited": False,
        "tags": [],
        "state": "COMMITTED",
        "size": 1,
        "digest": "0123abcd",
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
        if self.path == "/list":
            return self.reply(self.server.manifest())
        self.server.downloads += 1
        return self.reply(self.server.checkpoint)

    def do_PUT(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.reply({})

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        body = json.loads(gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body)
        if self.path.endswith("file_stream"):
            lines = body.get("files", {}).get("wandb-history.jsonl", {"content": [], "offset": 0})
            self.server.history.update(
                enumerate(map(json.loads, lines["content"]), lines["offset"])
            )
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
