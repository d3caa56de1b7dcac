# Makes a share for a team, with its quota, undelete and snapshots. A second run changes nothing.
#
#   export LERNAS_TOKEN=...    # from "lernas token create ansible"
#   ansible-playbook -i localhost, lernas.yml -e lernas_url=https://nas.example.org
#
# While the cluster signs its own certificate, add: -e lernas_validate_certs=false
- name: Give a team its share
  hosts: localhost
  connection: local
  gather_facts: false
  vars:
    share: projects
    team: engineers
    # A refusal is a failure, unless it only says that the thing is there already.
    refused: "{{ answer.status != 200 and answer.json.code | default('') != 'exists' }}"
  module_defaults:
    ansible.builtin.uri:
      method: POST
      body_format: json
      headers:
        Authorization: "Bearer {{ lookup('ansible.builtin.env', 'LERNAS_TOKEN') }}"
      validate_certs: "{{ lernas_validate_certs | default(true) }}"
      timeout: 120
  tasks:
    - name: Make what is missing
      ansible.builtin.uri:
        url: "{{ lernas_url }}/api/{{ item.operation }}"
        body: "{{ item.arguments }}"
      register: answer
      changed_when: answer.json.changed | default(false)
      failed_when: refused | bool
      loop:
        - operation: group/create
          arguments: {name: "{{ team }}"}
        - operation: share/create
          arguments: {name: "{{ share }}", writers: ["@{{ team }}"]}
        - operation: schedule/create
          arguments: {name: "{{ share }}-nightly", share: "{{ share }}", at: "02:30", daily: 14}

    # What exists may have drifted, so its settings are stated by themselves.
    - name: Bring the settings in line
      ansible.builtin.uri:
        url: "{{ lernas_url }}/api/{{ item.operation }}"
        body: "{{ item.arguments }}"
      register: answer
      changed_when: answer.json.changed | default(false)
      loop:
        - operation: share/set
          arguments: {name: "{{ share }}", writers: ["@{{ team }}"], comment: Work in progress}
        - operation: schedule/set
          arguments: {name: "{{ share }}-nightly", at: "02:30", daily: 14}
        - operation: quota/set
          arguments: {share: "{{ share }}", bytes: 500G}
        - operation: undelete/set
          arguments: {share: "{{ share }}", keep: 7d}
